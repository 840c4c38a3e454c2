/* A host that loads a program built as a plug-in, runs its main and unloads it, some number of
 * times, and fails if a thread is left. It also counts the allocations of the whole process.
 *
 *     host TIMES PLUGIN [ARGUMENT ...]
 */

#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t),
    *__libc_memalign(size_t, size_t);

static long allocations;

long allocations_so_far(void) { return __atomic_load_n(&allocations, __ATOMIC_SEQ_CST); }

static void *counted(void *block) {
    __atomic_add_fetch(&allocations, 1, __ATOMIC_SEQ_CST);
    return block;
}

void *malloc(size_t size) { return counted(__libc_malloc(size)); }
void *calloc(size_t count, size_t size) { return counted(__libc_calloc(count, size)); }
void *realloc(void *block, size_t size) { return counted(__libc_realloc(block, size)); }
void *memalign(size_t alignment, size_t size) { return counted(__libc_memalign(alignment, size)); }
void *aligned_alloc(size_t alignment, size_t size) { return memalign(alignment, size); }
int posix_memalign(void **block, size_t alignment, size_t size) {
    return (*block = memalign(alignment, size)) ? 0 : ENOMEM;
}

static int count_threads(void) {
    DIR *tasks = opendir("/proc/self/task");
    int count = 0;
    for (struct dirent *task; (task = readdir(tasks));) count += task->d_name[0] != '.';
    closedir(tasks);
    return count;
}

int main(int argc, char **argv) {
    for (int times = atoi(argv[1]); times > 0; times--) {
        void *plugin = dlopen(argv[2], RTLD_NOW);
        int (*run)(int, char **), status;
        if (!plugin) return fprintf(stderr, "%s\n", dlerror()), 1;
        *(void **)&run = dlsym(plugin, "main");
        if ((status = run(argc - 2, argv + 2)) != 0) return status;
        dlclose(plugin);
    }
    /* The kernel lists a thread for a moment after it has been joined. */
    for (int wait = 0; wait < 500 && count_threads() > 1; wait++) usleep(10000);
    if (count_threads() > 1) return fprintf(stderr, "%d threads are left\n", count_threads()), 1;
    return 0;
}
