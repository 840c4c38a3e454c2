/* Under every limit on the address space, from far too little to enough, prepare succeeds or says
 * that memory is short. It never aborts. */

#include "support.h"

#include <sys/resource.h>
#include <unistd.h>

static rlim_t address_space(void) {
    FILE *status = fopen("/proc/self/statm", "r");
    unsigned long pages;
    REQUIRE(fscanf(status, "%lu", &pages) == 1);
    fclose(status);
    return pages * (rlim_t)getpagesize();
}

int main(void) {
    char *settings[] = {"size=1024", "threads=2", "init=zero", NULL};
    const Scan scan = make_scan(4, 16, 1024);
    const tomostep_session session = session_from(geometry_of(scan), data_of(scan), settings);
    struct rlimit limit;
    uint64_t needed;
    int refusals = 0;
    int32_t status;

    OK(tomostep_session_get_memory(session, &needed));
    REQUIRE(getrlimit(RLIMIT_AS, &limit) == 0);
    limit.rlim_cur = address_space();
    do {
        limit.rlim_cur += needed / 8;
        REQUIRE(setrlimit(RLIMIT_AS, &limit) == 0);
        status = tomostep_session_prepare(session);
    } while (status == TOMOSTEP_ERROR_MEMORY && ++refusals < 100);
    REQUIRE(refusals > 0);
    OK(status);
    OK(tomostep_session_destroy(session));
    return 0;
}
