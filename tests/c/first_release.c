/* A program as it was written for the first release, to be compiled with an earlier header.
 * It uses nothing newer, and must keep working unchanged.
 *
 *     first_release FOLDER    in a copy of a folder of tests/releases
 */

#include "support.h"

#include <unistd.h>

enum { SLICES = 12, SIDE = 16, VOXELS = SLICES * SIDE * SIDE };

static tomostep_session session_of_the_scan(char **settings) {
    tomostep_data data;
    tomostep_geometry geometry;
    OK(tomostep_data_create(&data));
    OK(tomostep_data_open(data, "scan.h5"));
    OK(tomostep_geometry_create_from_data(data, &geometry));
    return session_from(geometry, data, settings);
}

static int32_t solve(tomostep_session session) {
    int32_t status;
    while ((status = tomostep_session_step(session, 0)) == TOMOSTEP_OK) continue;
    return status;
}

static void the_library_is_no_older_than_the_header(void) {
    int32_t major, minor, patch;
    OK(tomostep_version(&major, &minor, &patch));
    REQUIRE(major > TOMOSTEP_VERSION_MAJOR || minor >= TOMOSTEP_VERSION_MINOR);
}

static void structs_are_not_written_past_their_old_ends(tomostep_session session) {
    struct {
        tomostep_report known;
        uint64_t guard;
    } report = {{.size = sizeof report.known}, 7};
    struct {
        tomostep_option_info known;
        uint64_t guard;
    } info = {{.size = sizeof info.known}, 7};
    OK(tomostep_session_get_report(session, &report.known));
    REQUIRE(report.known.views == 16 && report.known.cost > 0 && report.guard == 7);
    OK(tomostep_option_get_info(TOMOSTEP_OPTION_EXPONENT, &info.known));
    REQUIRE(info.known.scope == TOMOSTEP_SCOPE_SESSION && info.known.most == 2 && info.guard == 7);
}

static void a_file_is_reconstructed(void) {
    static float image[VOXELS];
    const tomostep_session session = session_of_the_scan(NULL);
    REQUIRE(tomostep_session_step(session, 0) == TOMOSTEP_ERROR_STATE);
    OK(tomostep_session_prepare(session));
    REQUIRE(solve(session) == TOMOSTEP_CONVERGED);
    structs_are_not_written_past_their_old_ends(session);
    REQUIRE(tomostep_session_get_image(session, image, VOXELS - 1) == TOMOSTEP_ERROR_ARGUMENT);
    OK(tomostep_session_get_image(session, image, VOXELS));
    FILE *file = fopen("image.raw", "wb");
    REQUIRE(file && fwrite(image, sizeof image, 1, file) == 1 && fclose(file) == 0);
    OK(tomostep_session_destroy(session));
    REQUIRE(tomostep_session_step(session, 0) == TOMOSTEP_ERROR_HANDLE);
}

static void a_checkpoint_is_restored(void) {
    const tomostep_session session = session_of_the_scan((char *[]){"iterations=100", NULL});
    OK(tomostep_session_restore_checkpoint(session, "checkpoint.h5"));
    REQUIRE(report_of(session).iterations == 2);
    REQUIRE(solve(session) == TOMOSTEP_CONVERGED);
    OK(tomostep_session_save(session, "restored.h5"));
    OK(tomostep_session_destroy(session));
}

static int32_t note_progress(double fraction, void *least) {
    *(double *)least = fmin(*(double *)least, fraction);
    return 0;
}

static void slabs_are_resumed(void) {
    double least = 1;
    const tomostep_session session =
        session_of_the_scan((char *[]){"overlap=2", "resume=on", NULL});
    OK(tomostep_session_reconstruct_to(session, "slabs.h5", note_progress, &least));
    REQUIRE(least == 0.5);
    OK(tomostep_session_destroy(session));
}

/* The scan of support.h is a disc of 1 / channels, with one twice as dense at its upper left. */
static void pushed_views_are_reconstructed(void) {
    enum { CHANNELS = 40 };
    static float image[CHANNELS * CHANNELS];
    const Scan scan = make_scan(60, 1, CHANNELS);
    const tomostep_session session = session_from(geometry_of(scan), empty_data(), NULL);
    OK(tomostep_session_prepare(session));
    OK(tomostep_session_push_flat(session, scan.flat, scan.frame, TOMOSTEP_UINT16));
    for (size_t view = 0; view < scan.views; view++)
        OK(tomostep_session_push_view(session, view, scan.angles[view],
                                      scan.counts + view * scan.frame, scan.frame,
                                      TOMOSTEP_UINT16));
    OK(tomostep_session_finish(session));
    REQUIRE(solve(session) == TOMOSTEP_CONVERGED);
    OK(tomostep_session_get_image(session, image, COUNT(image)));
    REQUIRE(fabs(image[11 * CHANNELS + 15] * CHANNELS - 2) < 0.2);
    REQUIRE(fabs(image[28 * CHANNELS + 15] * CHANNELS - 1) < 0.1);
    OK(tomostep_session_destroy(session));
    free_scan(scan);
}

int main(int count, char **arguments) {
    REQUIRE(count == 2 && chdir(arguments[1]) == 0);
    the_library_is_no_older_than_the_header();
    a_file_is_reconstructed();
    a_checkpoint_is_restored();
    slabs_are_resumed();
    pushed_views_are_reconstructed();
    printf("%d.%d.%d\n", TOMOSTEP_VERSION_MAJOR, TOMOSTEP_VERSION_MINOR, TOMOSTEP_VERSION_PATCH);
    return 0;
}
