/* Another thread cancels steps. Each leaves a valid image, and the run goes on afterwards. Prints
 * the longest wait from a cancel to the step's return.
 *
 *     cancel VIEWS ROWS CHANNELS [OPTION=VALUE ...]
 */

#include "support.h"

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static double delay, cancelled_at;

static void *cancel_soon(void *session) {
    pause_for(delay);
    cancelled_at = now();
    OK(tomostep_session_cancel(session));
    return NULL;
}

int main(int argc, char **argv) {
    REQUIRE(argc >= 4);
    const Scan scan = make_scan(atoi(argv[1]), atoi(argv[2]), atoi(argv[3]));
    const tomostep_session session = session_from(geometry_of(scan), data_of(scan), argv + 4);
    const size_t voxels = voxels_of(session);
    float *image = malloc(voxels * sizeof *image);
    double longest = 0;

    OK(tomostep_session_set_number(session, TOMOSTEP_OPTION_ITERATIONS, 1e9));
    prepare_if_supported(session);
    const double first_cost = report_of(session).cost;
    for (delay = 0.001; delay < scan.channels / 1000.0; delay *= 1.5) {
        pthread_t canceller;
        int32_t status;
        REQUIRE(pthread_create(&canceller, NULL, cancel_soon, session) == 0);
        while ((status = tomostep_session_step(session, 0)) != TOMOSTEP_CANCELLED) OK(status);
        const double returned_at = now();
        pthread_join(canceller, NULL);
        longest = fmax(longest, returned_at - cancelled_at);

        OK(tomostep_session_get_image(session, image, voxels));
        for (size_t i = 0; i < voxels; i++) REQUIRE(isfinite(image[i]));
    }

    const int32_t status = tomostep_session_step(session, 0);
    REQUIRE(status == TOMOSTEP_OK || status == TOMOSTEP_CONVERGED);
    REQUIRE(report_of(session).iterations > 0 && report_of(session).cost <= first_cost);
    printf("%.1f ms\n", 1000 * longest);
    OK(tomostep_session_destroy(session));
    return 0;
}
