/* From the end of prepare, 1,000 steps and all that may go with them allocate nothing. The calls
 * come from a thread that has never used the library. Run by host.c, which does the counting.
 *
 *     allocations batch|live|proximal|optical SLICES [OPTION=VALUE ...]
 */

#include "support.h"

long allocations_so_far(void);

enum { STEPS = 1000, STEPS_IN_A_SCAN = 50, OPTODES = 4 };

static struct {
    tomostep_session session;
    Scan scan;
    int is_live, is_proximal, has_center;
    float *image;
    size_t voxels;
    double beta;
    pthread_barrier_t start;
    long allocations;
    uint64_t iterations;
} run;

static void push(size_t shot) {
    const Scan scan = run.scan;
    static const uint8_t dark[1024];
    const size_t view = shot * 5 % scan.views, first_two[] = {0, 1};
    if (shot <= scan.views) {
        OK(tomostep_session_push_view(run.session, view, scan.angles[view] + 1e-3 * shot,
                                      scan.counts + view * scan.frame, scan.frame,
                                      TOMOSTEP_UINT16));
    }
    if (shot == 2) {
        OK(tomostep_session_push_flat(run.session, scan.flat, scan.frame, TOMOSTEP_UINT16));
        OK(tomostep_session_push_dark(run.session, dark, scan.frame, TOMOSTEP_UINT8));
    }
    if (shot == scan.views + 2) {
        const tomostep_frame frame = {.size = sizeof frame,
                                      .role = TOMOSTEP_ROLE_COUNTS,
                                      .row_stride = scan.channels,
                                      .exposure = 1};
        size_t pending;
        OK(tomostep_session_withdraw_view(run.session, 1));
        OK(tomostep_session_push_frame(run.session, &frame, scan.counts, scan.frame,
                                       TOMOSTEP_UINT16));
        OK(tomostep_session_count_pending_views(run.session, &pending));
        REQUIRE(pending > 0 && tomostep_session_wait(run.session, 1) == TOMOSTEP_OK);
    }
    if (shot == scan.views + 9) OK(tomostep_session_wait(run.session, 1e-4));
    if (shot == scan.views + 5) {
        OK(tomostep_session_push_views(run.session, first_two, scan.angles, 2, scan.counts,
                                       2 * scan.frame, TOMOSTEP_UINT16));
        OK(tomostep_session_finish(run.session));
    }
}

/* What an operator's display reads, and its sliders. */
static void operate(int step) {
    static uint16_t levels[1 << 13];
    static char text[4096];
    size_t sides[3], findings;
    OK(tomostep_session_get_shape(run.session, sides, sides + 1, sides + 2));
    const int32_t axis = step % 3;
    OK(tomostep_session_get_plane(run.session, axis, 0, run.image, run.voxels / sides[axis]));
    OK(tomostep_session_get_plane_uint16(run.session, axis, 0, 0, 1, levels,
                                         run.voxels / sides[axis]));
    REQUIRE(run.voxels <= COUNT(levels));
    OK(tomostep_session_get_image_uint16(run.session, 0, 1, levels, run.voxels));
    OK(tomostep_session_count_findings(run.session, &findings));
    for (size_t part = 0; part < 3 * findings; part++)
        OK(tomostep_session_get_finding(run.session, part / 3, 1 + part % 3, text, sizeof text,
                                        NULL));
    OK(tomostep_session_take_warning(run.session, text, sizeof text, NULL));
    OK(tomostep_session_set_number(run.session, TOMOSTEP_OPTION_SHARPNESS, step % 2));
    if (run.has_center && step > STEPS / 2)
        OK(tomostep_session_set_number(run.session, TOMOSTEP_OPTION_CENTER,
                                       4.2 + 0.3 * (step % 3)));
}

static void *work(void *unused) {
    pthread_barrier_wait(&run.start);
    for (int step = 0; step < STEPS; step++) {
        if (step % STEPS_IN_A_SCAN == 0 && step > 0) {
            run.iterations += report_of(run.session).iterations;
            OK(tomostep_session_reset(run.session, step / STEPS_IN_A_SCAN % 2));
        }
        if (run.is_live) push(step % STEPS_IN_A_SCAN);
        if (step % 97 == 96) {
            OK(tomostep_session_cancel(run.session));
            REQUIRE(tomostep_session_step(run.session, 0) == TOMOSTEP_CANCELLED);
        }
        if (step % 13 == 12) {
            const double beta = run.beta * (1 + step % 2);
            OK(tomostep_session_set_number(run.session, TOMOSTEP_OPTION_BETA, beta));
        }
        if (step % 11 == 10) operate(step);
        OK(tomostep_session_step(run.session, step % 7 == 6 ? 1e-6 : 0));
        OK(tomostep_session_get_image(run.session, run.image, run.voxels));
        REQUIRE(isfinite(report_of(run.session).cost));
        if (run.is_proximal) {
            OK(tomostep_session_set_proximal_image(run.session, run.image, run.voxels));
            OK(tomostep_session_set_number(run.session, TOMOSTEP_OPTION_PROXIMAL_WEIGHT, 1 + step));
        }
    }
    run.allocations = allocations_so_far();
    return unused;
}

static void hear(const char *message, void *unused) { REQUIRE(*message && !unused); }

static tomostep_session optical_session(char **settings) {
    const double sources[] = {-1.8, 0, 1.8, 0, 0, -1.8, 0, 1.8};
    const double detectors[] = {-1.8, 1, 1.8, -1, -1, -1.8, 1, 1.8};
    double amplitude[OPTODES * OPTODES], phase[OPTODES * OPTODES];
    tomostep_geometry geometry;
    tomostep_data data;
    for (int pair = 0; pair < OPTODES * OPTODES; pair++) {
        const double *from = sources + pair / OPTODES * 2, *to = detectors + pair % OPTODES * 2;
        const double distance = hypot(from[0] - to[0], from[1] - to[1]);
        amplitude[pair] = exp(-1.2 * distance) / sqrt(distance);
        phase[pair] = 0.5 * distance;
    }
    OK(tomostep_geometry_create_optical(sources, 2 * OPTODES, detectors, 2 * OPTODES, &geometry));
    OK(tomostep_data_create(&data));
    OK(tomostep_data_set_optical(data, amplitude, phase, COUNT(phase)));
    return session_from(geometry, data, settings);
}

int main(int argc, char **argv) {
    pthread_t caller;
    REQUIRE(argc >= 3);
    run.is_live = strcmp(argv[1], "live") == 0;
    run.is_proximal = strcmp(argv[1], "proximal") == 0;
    run.has_center = strcmp(argv[1], "optical") != 0;
    run.scan = make_scan(8, (size_t)atoi(argv[2]), 10);
    run.session = strcmp(argv[1], "optical") == 0
                      ? optical_session(argv + 3)
                      : session_from(geometry_of(run.scan),
                                     run.is_live ? empty_data() : data_of(run.scan), argv + 3);
    OK(tomostep_session_set_number(run.session, TOMOSTEP_OPTION_TOLERANCE, 0));
    OK(tomostep_session_on_warning(run.session, hear, NULL));
    run.voxels = voxels_of(run.session);
    run.image = malloc(run.voxels * sizeof *run.image);
    pthread_barrier_init(&run.start, NULL, 2);
    REQUIRE(pthread_create(&caller, NULL, work, NULL) == 0);

    const long unprepared = allocations_so_far();
    prepare_if_supported(run.session);
    const long prepared = allocations_so_far();
    REQUIRE(prepared > unprepared); /* The counter sees the library. */
    OK(tomostep_session_get_number(run.session, TOMOSTEP_OPTION_BETA, &run.beta));
    pthread_barrier_wait(&run.start);
    pthread_join(caller, NULL);

    printf("%ld allocations in %d iterations\n", run.allocations - prepared, (int)run.iterations);
    REQUIRE(run.allocations == prepared);
    REQUIRE(run.iterations >= STEPS / STEPS_IN_A_SCAN - 1);
    OK(tomostep_session_destroy(run.session));
    return 0;
}
