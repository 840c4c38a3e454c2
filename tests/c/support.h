/* What the C tests share: checks that end the program, and a small scan of known discs. */

#ifndef SUPPORT_H
#define SUPPORT_H

#define _GNU_SOURCE
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <tomostep.h>

/* The exit status when the options ask for a cost that the solver cannot handle. */
#define EXIT_UNSUPPORTED 77

#define REQUIRE(condition) require(condition, #condition, __FILE__, __LINE__)
#define OK(call) REQUIRE((call) >= 0)
#define REFUSED(call, kind, words) \
    REQUIRE((call) == TOMOSTEP_ERROR_##kind && strstr(tomostep_last_error(), words))
#define COUNT(array) (sizeof(array) / sizeof *(array))

static inline void require(int holds, const char *what, const char *file, int line) {
    if (holds) return;
    fprintf(stderr, "%s:%d: failed: %s\nlast error: %s\n", file, line, what, tomostep_last_error());
    exit(1);
}

static inline void pause_for(double seconds) {
    nanosleep(&(struct timespec){0, (long)(seconds * 1e9)}, NULL);
}

typedef struct {
    size_t views, rows, channels, frame;
    double *angles;
    uint16_t *counts, *flat;
} Scan;

static inline double chord(double x, double y, double radius, double angle, double t) {
    const double miss = t - x * cos(angle) - y * sin(angle);
    return 2 * sqrt(fmax(0, radius * radius - miss * miss));
}

/* A disc with a denser one at its upper left, and a ripple in place of noise. */
static inline Scan make_scan(size_t views, size_t rows, size_t channels) {
    Scan scan = {views, rows, channels, rows * channels, NULL, NULL, NULL};
    scan.angles = malloc(views * sizeof *scan.angles);
    scan.counts = malloc(views * scan.frame * sizeof *scan.counts);
    scan.flat = malloc(scan.frame * sizeof *scan.flat);
    for (size_t view = 0; view < views; view++) scan.angles[view] = M_PI * view / views;
    for (size_t i = 0; i < scan.frame; i++) scan.flat[i] = 10000;
    for (size_t i = 0; i < views * scan.frame; i++) {
        const double angle = scan.angles[i / scan.frame];
        const double t = (i % channels - (channels - 1) / 2.0) / channels;
        const double mean =
            10000 * exp(-chord(0, 0, 0.4, angle, t) - chord(-0.1, 0.2, 0.1, angle, t));
        scan.counts[i] = (uint16_t)(mean + sqrt(mean) * sin(i * 12.9898));
    }
    return scan;
}

static inline void free_scan(Scan scan) {
    free(scan.angles);
    free(scan.counts);
    free(scan.flat);
}

static inline tomostep_geometry geometry_of(Scan scan) {
    tomostep_geometry geometry;
    OK(tomostep_geometry_create(scan.angles, scan.views, scan.rows, scan.channels, &geometry));
    OK(tomostep_geometry_set_number(geometry, TOMOSTEP_OPTION_CENTER, (scan.channels - 1) / 2.0));
    OK(tomostep_geometry_set_number(geometry, TOMOSTEP_OPTION_SIZE, (double)scan.channels));
    return geometry;
}

static inline tomostep_data empty_data(void) {
    tomostep_data data;
    OK(tomostep_data_create(&data));
    OK(tomostep_data_set_number(data, TOMOSTEP_OPTION_GAIN, 1));
    return data;
}

static inline tomostep_data data_of(Scan scan) {
    const tomostep_data data = empty_data();
    OK(tomostep_data_set_frames(data, TOMOSTEP_ROLE_COUNTS, scan.counts, scan.views * scan.frame,
                                TOMOSTEP_UINT16, scan.views, scan.rows, scan.channels));
    OK(tomostep_data_set_frames(data, TOMOSTEP_ROLE_FLATS, scan.flat, scan.frame, TOMOSTEP_UINT16,
                                1, scan.rows, scan.channels));
    return data;
}

/* Makes a session with the NULL-ended NAME=VALUE settings, and destroys what it was made from. */
static inline tomostep_session session_from(tomostep_geometry geometry, tomostep_data data,
                                            char **settings) {
    tomostep_session session = NULL;
    for (int32_t scope = TOMOSTEP_SCOPE_GEOMETRY; scope <= TOMOSTEP_SCOPE_SESSION; scope++) {
        if (scope == TOMOSTEP_SCOPE_SESSION) OK(tomostep_session_create(geometry, data, &session));
        for (char **setting = settings; setting && *setting; setting++) {
            tomostep_option_info info = {.size = sizeof info};
            char name[64], value[256];
            int32_t key;
            REQUIRE(sscanf(*setting, "%63[^=]=%255s", name, value) == 2);
            OK(tomostep_option_find(name, &key));
            OK(tomostep_option_get_info(key, &info));
            if (info.scope != scope) continue;
            if (scope == TOMOSTEP_SCOPE_GEOMETRY)
                OK(tomostep_geometry_set_text(geometry, key, value));
            if (scope == TOMOSTEP_SCOPE_DATA) OK(tomostep_data_set_text(data, key, value));
            if (scope == TOMOSTEP_SCOPE_SESSION) OK(tomostep_session_set_text(session, key, value));
        }
    }
    OK(tomostep_geometry_destroy(geometry));
    OK(tomostep_data_destroy(data));
    return session;
}

static inline void prepare_if_supported(tomostep_session session) {
    const int32_t status = tomostep_session_prepare(session);
    if (status == TOMOSTEP_ERROR_UNSUPPORTED) exit(EXIT_UNSUPPORTED);
    OK(status);
}

static inline size_t voxels_of(tomostep_session session) {
    size_t slices, rows, columns;
    OK(tomostep_session_get_shape(session, &slices, &rows, &columns));
    return slices * rows * columns;
}

static inline tomostep_report report_of(tomostep_session session) {
    tomostep_report report = {.size = sizeof report};
    OK(tomostep_session_get_report(session, &report));
    return report;
}

#endif
