/* Reconstructs the scan in a file, printing its progress.
 *
 *     cc reconstruct.c $(pkg-config --cflags --libs tomostep) -o reconstruct
 *     ./reconstruct SCAN.h5 VOLUME.h5 [OPTION=VALUE ...]
 */

#include <stdio.h>
#include <stdlib.h>

#include <tomostep.h>

static int32_t check(int32_t status) {
    if (status < 0) {
        fprintf(stderr, "error: %s\n", tomostep_last_error());
        exit(1);
    }
    return status;
}

static void print_warning(const char *message, void *stream) {
    fprintf(stream, "warning: %s\n", message);
}

/* Sets a session's option from text such as "sharpness=1". */
static void set_option(tomostep_session session, const char *setting) {
    char name[64] = "", value[256] = "";
    int32_t key;
    sscanf(setting, "%63[^=]=%255s", name, value);
    check(tomostep_option_find(name, &key));
    check(tomostep_session_set_text(session, key, value));
}

int main(int argc, char **argv) {
    tomostep_data data;
    tomostep_geometry geometry;
    tomostep_session session;
    tomostep_report report = {.size = sizeof report};
    double center;
    int32_t status;

    if (argc < 3) {
        fprintf(stderr, "usage: %s SCAN.h5 VOLUME.h5 [OPTION=VALUE ...]\n", argv[0]);
        return 2;
    }

    check(tomostep_data_create(&data));
    check(tomostep_data_on_warning(data, print_warning, stderr));
    check(tomostep_data_open(data, argv[1]));
    check(tomostep_geometry_create_from_data(data, &geometry));
    check(tomostep_session_create(geometry, data, &session));
    check(tomostep_session_on_warning(session, print_warning, stderr));
    for (int i = 3; i < argc; i++) set_option(session, argv[i]);

    check(tomostep_session_prepare(session));
    check(tomostep_session_get_number(session, TOMOSTEP_OPTION_CENTER, &center));
    printf("center %.2f\n", center);

    do {
        status = check(tomostep_session_step(session, 0));
        check(tomostep_session_get_report(session, &report));
        printf("iteration %3d  cost %.7g  change %.1e  %.2f s\n", (int)report.iterations,
               report.cost, report.change, report.total_seconds);
    } while (status == TOMOSTEP_OK);

    check(tomostep_session_save(session, argv[2]));
    check(tomostep_session_destroy(session));
    check(tomostep_geometry_destroy(geometry));
    check(tomostep_data_destroy(data));
    return 0;
}
