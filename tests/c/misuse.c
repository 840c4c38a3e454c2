/* Each misuse gives its error code and a message, and harms nothing. Run under valgrind. */

#include "support.h"

static Scan scan;
static char *few_steps[] = {"threads=2", "iterations=3", "tolerance=0", NULL};

static tomostep_session new_session(void) {
    return session_from(geometry_of(scan), data_of(scan), few_steps);
}

static void bad_handles_are_refused(void) {
    const tomostep_geometry geometry = geometry_of(scan);
    const tomostep_data data = data_of(scan);
    tomostep_session session = new_session(), stale = session;

    REFUSED(tomostep_session_step(NULL, 0), HANDLE, "null");
    REFUSED(tomostep_session_cancel(NULL), HANDLE, "null");
    REFUSED(tomostep_geometry_destroy(NULL), HANDLE, "null");
    REFUSED(tomostep_data_open(NULL, "scan.h5"), HANDLE, "null");
    REFUSED(tomostep_session_prepare((tomostep_session)&scan), HANDLE, "not one that");
    REFUSED(tomostep_session_prepare((tomostep_session)data), HANDLE, "is a data handle");
    REFUSED(tomostep_data_destroy((tomostep_data)geometry), HANDLE, "is a geometry handle");
    REFUSED(tomostep_session_create((tomostep_geometry)data, data, &session), HANDLE, "geometry");
    REQUIRE(session == stale);

    OK(tomostep_session_destroy(session));
    session = new_session(); /* It takes the place of the old one. */
    REFUSED(tomostep_session_prepare(stale), HANDLE, "destroyed");
    REFUSED(tomostep_session_destroy(stale), HANDLE, "destroyed");
    OK(tomostep_session_destroy(session));
    OK(tomostep_geometry_destroy(geometry));
    OK(tomostep_data_destroy(data));
    REFUSED(tomostep_data_destroy(data), HANDLE, "destroyed");
}

static void bad_geometries_and_frames_are_refused(void) {
    const double angles[] = {0, NAN, 1};
    const size_t rows = scan.rows, channels = scan.channels, frame = scan.frame;
    tomostep_geometry geometry = NULL;
    const tomostep_data data = empty_data();

    REFUSED(tomostep_geometry_create(NULL, 3, 1, 8, &geometry), ARGUMENT, "'angles'");
    REFUSED(tomostep_geometry_create(angles, 1, 1, 8, NULL), ARGUMENT, "'geometry'");
    REFUSED(tomostep_geometry_create(angles, 3, 1, 8, &geometry), ARGUMENT, "view 1");
    REFUSED(tomostep_geometry_create(angles, 0, 1, 8, &geometry), ARGUMENT, "views");
    REFUSED(tomostep_geometry_create(angles, SIZE_MAX, 1, 8, &geometry), ARGUMENT, "'angles'");
    REFUSED(tomostep_geometry_create(angles, 1, SIZE_MAX, SIZE_MAX, &geometry), ARGUMENT, "rows");
    REFUSED(tomostep_geometry_create_optical(angles, 1, angles, 2, &geometry), ARGUMENT,
            "an x and");
    REFUSED(tomostep_geometry_create_from_data(data, &geometry), STATE, "file");
    REQUIRE(geometry == NULL);

#define LEND(role, samples, length, type) \
    tomostep_data_set_frames(data, role, samples, length, type, 1, rows, channels)
    REFUSED(LEND(TOMOSTEP_ROLE_FLATS, scan.flat, frame - 1, TOMOSTEP_UINT16), ARGUMENT, "holds");
    REFUSED(LEND(TOMOSTEP_ROLE_FLATS, NULL, frame, TOMOSTEP_UINT16), ARGUMENT, "null");
    REFUSED(LEND(TOMOSTEP_ROLE_FLATS, (char *)scan.flat + 1, frame, TOMOSTEP_UINT16), ARGUMENT,
            "aligned");
    REFUSED(LEND(TOMOSTEP_ROLE_FLATS, scan.flat, frame, 0), ARGUMENT, "type");
    REFUSED(LEND(99, scan.flat, frame, TOMOSTEP_UINT16), ARGUMENT, "role");
    REFUSED(tomostep_data_open(data, NULL), ARGUMENT, "'path'");
    REFUSED(tomostep_data_open(data, "no-such-scan.h5"), FILE, "no-such-scan.h5");

    /* One frame of counts, for a geometry of many views. */
    OK(LEND(TOMOSTEP_ROLE_COUNTS, scan.counts, frame, TOMOSTEP_UINT16));
    OK(LEND(TOMOSTEP_ROLE_FLATS, scan.flat, frame, TOMOSTEP_UINT16));
    const tomostep_session session = session_from(geometry_of(scan), data, NULL);
    REFUSED(tomostep_session_prepare(session), DATA, "geometry");
    OK(tomostep_session_destroy(session));
}

static void every_option_refuses_what_is_out_of_its_range(void) {
    const tomostep_geometry geometry = geometry_of(scan);
    const tomostep_data data = data_of(scan);
    const tomostep_session session = new_session();
    size_t count;
    int32_t key;
    double value;

    OK(tomostep_option_count(&count));
    for (size_t index = 0; index < count; index++) {
        tomostep_option_info info = {.size = sizeof info};
        char name[64];
        OK(tomostep_option_at(index, &key));
        OK(tomostep_option_get_info(key, &info));
        OK(tomostep_option_get_text(key, TOMOSTEP_FIELD_NAME, name, sizeof name, NULL));
        const double bad[] = {NAN, INFINITY, info.least - fabs(info.least) - 1, 2 * info.most + 1};
        for (size_t i = 0; i < COUNT(bad); i++) {
            REFUSED(tomostep_geometry_set_number(geometry, key, bad[i]), ARGUMENT, name);
            REFUSED(tomostep_data_set_number(data, key, bad[i]), ARGUMENT, name);
            REFUSED(tomostep_session_set_number(session, key, bad[i]), ARGUMENT, name);
        }
    }
    REFUSED(tomostep_option_at(count, &key), ARGUMENT, "no row");
    REFUSED(tomostep_option_find("betta", &key), ARGUMENT, "betta");
    REFUSED(tomostep_option_find("\xff", &key), ARGUMENT, "UTF-8");
    REFUSED(tomostep_session_set_number(session, -5, 1), ARGUMENT, "key -5");
    REFUSED(tomostep_session_set_number(session, TOMOSTEP_OPTION_CENTER, 1), ARGUMENT, "geometry");
    REFUSED(tomostep_session_set_number(session, TOMOSTEP_OPTION_ITERATIONS, 2.5), ARGUMENT,
            "whole");
    REFUSED(tomostep_session_set_text(session, TOMOSTEP_OPTION_SOLVER, "art"), ARGUMENT, "icd");
    REFUSED(tomostep_session_set_text(session, TOMOSTEP_OPTION_SOLVER, NULL), ARGUMENT, "null");
    REFUSED(tomostep_data_get_number(data, TOMOSTEP_OPTION_BETA, &value), ARGUMENT, "session");
    REFUSED(tomostep_session_get_number(session, TOMOSTEP_OPTION_SOLVER, &value), ARGUMENT, "text");

    OK(tomostep_session_get_number(session, TOMOSTEP_OPTION_ITERATIONS, &value));
    REQUIRE(value == 3);
    OK(tomostep_geometry_destroy(geometry));
    OK(tomostep_data_destroy(data));
    OK(tomostep_session_destroy(session));
}

static void calls_out_of_order_are_refused(void) {
    const tomostep_session session = new_session();
    const tomostep_data data = empty_data();
    tomostep_report report = {.size = sizeof report};
    float pixel;
    size_t views;

    REFUSED(tomostep_session_step(session, 0), STATE, "prepare");
    REFUSED(tomostep_session_get_image(session, &pixel, 1), STATE, "prepare");
    REFUSED(tomostep_session_get_report(session, &report), STATE, "prepare");
    REFUSED(tomostep_session_reset(session, 0), STATE, "prepare");
    REFUSED(tomostep_session_save(session, "volume.h5"), STATE, "prepare");
    REFUSED(tomostep_session_finish(session), STATE, "prepare");
    OK(tomostep_session_prepare(session));
    REFUSED(tomostep_session_prepare(session), STATE, "already");
    REFUSED(tomostep_session_set_text(session, TOMOSTEP_OPTION_SOLVER, "fbp"), STATE,
            "after prepare");
    REFUSED(tomostep_session_reconstruct_to(session, "volume.h5", NULL, NULL), STATE, "prepared");
    REFUSED(tomostep_session_push_flat(session, scan.flat, scan.frame, TOMOSTEP_UINT16), STATE, "");
    REFUSED(tomostep_data_poll(data, session, &views), STATE, "follow");
    REFUSED(tomostep_session_step(session, NAN), ARGUMENT, "seconds");
    REFUSED(tomostep_session_step(session, -1), ARGUMENT, "seconds");
    REFUSED(tomostep_session_save(session, "no-such-folder/volume.h5"), FILE, "no-such-folder");
    REQUIRE(tomostep_session_step(session, INFINITY) == TOMOSTEP_OK);
    OK(tomostep_session_save(session, "volume.h5"));
    REFUSED(tomostep_session_restore_checkpoint(session, "volume.h5"), FILE, "checkpoint");
    OK(tomostep_session_destroy(session));
    OK(tomostep_data_destroy(data));
}

/* The buffers are on the heap, where valgrind sees a write past their ends. */
static void short_buffers_are_refused_and_left_alone(void) {
    const tomostep_session session = new_session();
    const size_t voxels = voxels_of(session);
    float *image = calloc(voxels, sizeof *image);
    char *text = calloc(3, 1);
    size_t length = 99, *report = calloc(1, sizeof *report);

    OK(tomostep_session_prepare(session));
    REFUSED(tomostep_session_get_image(session, image + 1, voxels - 1), ARGUMENT, "holds");
    REFUSED(tomostep_session_get_image(session, NULL, voxels), ARGUMENT, "null");
    REFUSED(tomostep_session_set_image(session, image + 1, voxels - 1), ARGUMENT, "holds");
    REFUSED(tomostep_session_project(session, image, voxels, image, voxels), ARGUMENT, "overlaps");
    REFUSED(tomostep_session_get_labels(session, (uint32_t *)image, voxels), UNSUPPORTED, "sbo");
    REFUSED(tomostep_session_get_shape(session, &length, &length, NULL), ARGUMENT, "null");
    REFUSED(tomostep_session_get_text(session, TOMOSTEP_OPTION_GEOMETRY, text, 3, &length),
            ARGUMENT, "9 bytes");
    *report = sizeof *report;
    REFUSED(tomostep_session_get_report(session, (tomostep_report *)report), ARGUMENT, "size");
    for (size_t i = 0; i < voxels; i++) REQUIRE(image[i] == 0);
    REQUIRE(length == 99 && text[0] == 0);

    image[5] = NAN;
    REFUSED(tomostep_session_set_image(session, image, voxels), ARGUMENT, "value 5");
    OK(tomostep_session_destroy(session));
    free(image), free(text), free(report);
}

static void a_batch_with_a_bad_view_pushes_nothing(void) {
    const tomostep_session session = session_from(geometry_of(scan), empty_data(), few_steps);
    const size_t views[] = {0, scan.views}, frame = scan.frame;
    const int32_t type = TOMOSTEP_UINT16;

    OK(tomostep_session_prepare(session));
    OK(tomostep_session_push_flat(session, scan.flat, frame, type));
    REFUSED(
        tomostep_session_push_views(session, views, scan.angles, 2, scan.counts, 2 * frame, type),
        ARGUMENT, "view");
    REFUSED(tomostep_session_push_view(session, 0, NAN, scan.counts, frame, type), ARGUMENT,
            "angle");
    REFUSED(tomostep_session_push_view(session, 0, 0, scan.counts, frame - 1, type), ARGUMENT, "");
    REQUIRE(tomostep_session_step(session, 0) == TOMOSTEP_WAITING);
    REQUIRE(report_of(session).views == 0);
    OK(tomostep_session_destroy(session));
}

static void bad_poses_and_shifts_are_refused(void) {
    const double pose[12] = {0, -50, 0, 0, 25, 0, 1, 0, 0, 0, 0, 1}, nothing[12] = {0};
    tomostep_geometry geometry = NULL;

    REFUSED(tomostep_geometry_create_from_vectors(NULL, 12, 2, 8, &geometry), ARGUMENT, "null");
    REFUSED(tomostep_geometry_create_from_vectors(pose, 11, 2, 8, &geometry), ARGUMENT, "twelve");
    REFUSED(tomostep_geometry_create_from_vectors(pose, 0, 2, 8, &geometry), ARGUMENT, "views");
    REFUSED(tomostep_geometry_create_from_vectors(nothing, 12, 2, 8, &geometry), ARGUMENT,
            "view 0");
    REQUIRE(geometry == NULL && strcmp(tomostep_last_error_kind(), "options") == 0);
    OK(tomostep_geometry_create_from_vectors(pose, 12, 2, 8, &geometry));
    REFUSED(tomostep_geometry_set_shifts(geometry, pose, 3), ARGUMENT, "two");
    REFUSED(tomostep_geometry_set_shifts(geometry, nothing, 4), ARGUMENT, "1 views");
    REFUSED(tomostep_geometry_set_shifts(geometry, pose, 2), ARGUMENT, "past the detector");
    OK(tomostep_geometry_destroy(geometry));
}

static void bad_previews_sliders_and_findings_are_refused(void) {
    const tomostep_session session = new_session();
    const size_t pixels = scan.channels * scan.channels;
    float *plane = calloc(pixels, sizeof *plane);
    uint16_t *levels = calloc(pixels, sizeof *levels);
    size_t count;
    double center;
    char text[8];

    REFUSED(tomostep_session_get_plane(session, 0, 0, plane, pixels), STATE, "prepare");
    OK(tomostep_session_prepare_with_progress(session, NULL, NULL));
    REFUSED(tomostep_session_prepare_with_progress(session, NULL, NULL), STATE, "already");
    REFUSED(tomostep_session_get_plane(session, 3, 0, plane, pixels), ARGUMENT, "axis");
    REFUSED(tomostep_session_get_plane(session, 0, scan.rows, plane, pixels), ARGUMENT, "slices");
    REFUSED(tomostep_session_get_plane(session, 1, SIZE_MAX, plane, pixels), ARGUMENT, "rows");
    REFUSED(tomostep_session_get_plane(session, 2, 0, plane, pixels), ARGUMENT, "holds");
    REFUSED(tomostep_session_get_plane(session, 0, 0, NULL, pixels), ARGUMENT, "null");
    REFUSED(tomostep_session_get_plane_uint16(session, 0, 0, 1, 1, levels, pixels), ARGUMENT,
            "window");
    REFUSED(tomostep_session_get_plane_uint16(session, 0, 0, 0, NAN, levels, pixels), ARGUMENT,
            "window");
    REFUSED(tomostep_session_get_image_uint16(session, 0, 1, levels, pixels), ARGUMENT, "holds");
    for (size_t i = 0; i < pixels; i++) REQUIRE(plane[i] == 0 && levels[i] == 0);

    REFUSED(tomostep_session_set_number(session, TOMOSTEP_OPTION_CENTER, 99), ARGUMENT, "detector");
    REFUSED(tomostep_session_set_text(session, TOMOSTEP_OPTION_CENTER, "auto"), STATE, "auto");
    OK(tomostep_session_get_number(session, TOMOSTEP_OPTION_CENTER, &center));
    REQUIRE(center == (scan.channels - 1) / 2.0);

    OK(tomostep_session_count_findings(session, &count));
    REFUSED(tomostep_session_count_findings(session, NULL), ARGUMENT, "null");
    REFUSED(tomostep_session_get_finding(session, count, TOMOSTEP_FINDING_KIND, text, 8, NULL),
            ARGUMENT, "no finding");
    REFUSED(tomostep_session_set_metadata(session, "", "x"), ARGUMENT, "name");
    REFUSED(tomostep_session_set_metadata(session, "a\nb", "x"), ARGUMENT, "control");
    REFUSED(tomostep_session_set_metadata(session, "sample", NULL), ARGUMENT, "null");
    REFUSED(tomostep_session_wait(session, 0), STATE, "no views");
    OK(tomostep_session_destroy(session));
    free(plane), free(levels);
}

static void a_scan_that_does_not_fit_leaves_the_session_as_it_was(void) {
    const Scan wider = make_scan(scan.views, scan.rows, scan.channels + 2);
    const tomostep_geometry geometry = geometry_of(scan), other = geometry_of(wider);
    const tomostep_data data = data_of(wider), none = empty_data();
    const tomostep_session session = new_session();

    REFUSED(tomostep_session_replace_scan(session, other, data, 0), STATE, "prepare");
    OK(tomostep_session_prepare(session));
    REFUSED(tomostep_session_replace_scan(session, other, data, 0), DATA, "its shape");
    REFUSED(tomostep_session_replace_scan(session, geometry, data, 0), DATA, "geometry");
    REFUSED(tomostep_session_replace_scan(session, geometry, none, 0), DATA, "no transmission");
    REFUSED(tomostep_session_replace_scan(session, NULL, data, 0), HANDLE, "null");
    REQUIRE(tomostep_session_step(session, 0) == TOMOSTEP_OK);
    OK(tomostep_session_destroy(session));
    OK(tomostep_geometry_destroy(geometry)), OK(tomostep_geometry_destroy(other));
    OK(tomostep_data_destroy(data)), OK(tomostep_data_destroy(none));
    free_scan(wider);
}

static void a_frame_that_is_described_wrongly_is_not_pushed(void) {
    const tomostep_session session = session_from(geometry_of(scan), empty_data(), few_steps);
    const double pose[12] = {0, -50, 0, 0, 25, 0, 1, 0, 0, 0, 0, 1};
    size_t pending;

#define PUSH(...)                                                                               \
    tomostep_session_push_frame(session,                                                        \
                                &(tomostep_frame){.size = sizeof(tomostep_frame), __VA_ARGS__}, \
                                scan.flat, scan.frame, TOMOSTEP_UINT16)
    const int32_t counts = TOMOSTEP_ROLE_COUNTS;
    REFUSED(PUSH(.role = counts), STATE, "prepare");
    OK(tomostep_session_prepare(session));
    REFUSED(PUSH(.role = TOMOSTEP_ROLE_WEIGHTS), ARGUMENT, "role");
    REFUSED(PUSH(.role = counts, .view = scan.views), ARGUMENT, "planned");
    REFUSED(PUSH(.role = counts, .row_stride = scan.channels - 1), ARGUMENT, "less than");
    REFUSED(PUSH(.role = counts, .row_stride = scan.channels + 1), ARGUMENT, "stride");
    REFUSED(PUSH(.role = counts, .row_stride = SIZE_MAX), ARGUMENT, "stride");
    REFUSED(PUSH(.role = counts, .exposure = -1), ARGUMENT, "exposure");
    REFUSED(PUSH(.role = counts, .exposure = NAN), ARGUMENT, "exposure");
    REFUSED(PUSH(.role = counts, .vectors_length = 12), ARGUMENT, "null");
    REFUSED(PUSH(.role = counts, .vectors = pose, .vectors_length = 6), ARGUMENT, "12");
    REFUSED(PUSH(.role = counts, .vectors = pose, .vectors_length = 12), ARGUMENT, "from angles");
    REFUSED(tomostep_session_push_frame(session, NULL, scan.flat, scan.frame, TOMOSTEP_UINT16),
            ARGUMENT, "null");
    REFUSED(tomostep_session_push_frame(session, &(tomostep_frame){.size = 8}, scan.flat,
                                        scan.frame, TOMOSTEP_UINT16),
            ARGUMENT, "size");
    REFUSED(tomostep_session_withdraw_view(session, scan.views), ARGUMENT, "planned");
    REFUSED(tomostep_session_wait(session, NAN), ARGUMENT, "seconds");
    OK(tomostep_session_count_pending_views(session, &pending));
    REQUIRE(pending == 0);
    OK(tomostep_session_destroy(session));
}

static void memory_that_cannot_be_had_is_refused(void) {
    char *huge[] = {"size=32768", "support=square", "pixel-size=1", NULL};
    const Scan tall = make_scan(4, 2048, 8);
    tomostep_session session = new_session();

    OK(tomostep_session_set_text(session, TOMOSTEP_OPTION_MEMORY, "1k"));
    REFUSED(tomostep_session_prepare(session), MEMORY, "'memory'");
    OK(tomostep_session_set_text(session, TOMOSTEP_OPTION_MEMORY, "auto"));
    OK(tomostep_session_prepare(session));
    OK(tomostep_session_destroy(session));

    session = session_from(geometry_of(tall), data_of(tall), huge);
    REFUSED(tomostep_session_prepare(session), MEMORY, "TB");
    OK(tomostep_session_destroy(session));
    free_scan(tall);
}

static int has_stepped;

static void *step_until_stopped(void *session) {
    int32_t status;
    while ((status = tomostep_session_step(session, 0)) != TOMOSTEP_CANCELLED &&
           status != TOMOSTEP_ERROR_HANDLE) {
        REQUIRE(status >= 0 || status == TOMOSTEP_ERROR_BUSY);
        __atomic_store_n(&has_stepped, 1, __ATOMIC_SEQ_CST);
    }
    return NULL;
}

static void destroying_a_session_in_mid_step_is_refused(void) {
    char *endless[] = {"threads=2", "iterations=1000000000", "tolerance=0", NULL};
    int32_t status = TOMOSTEP_OK;
    /* A destroy that falls between two steps succeeds, which is as safe; then try again. */
    for (int attempt = 0; attempt < 50 && status == TOMOSTEP_OK; attempt++) {
        const tomostep_session session = session_from(geometry_of(scan), data_of(scan), endless);
        pthread_t stepper;
        OK(tomostep_session_prepare(session));
        has_stepped = 0;
        REQUIRE(pthread_create(&stepper, NULL, step_until_stopped, session) == 0);
        while (!__atomic_load_n(&has_stepped, __ATOMIC_SEQ_CST)) pause_for(1e-3);
        if ((status = tomostep_session_destroy(session)) != TOMOSTEP_OK) {
            REFUSED(status, BUSY, "busy");
            OK(tomostep_session_cancel(session));
        }
        pthread_join(stepper, NULL);
        if (status != TOMOSTEP_OK) OK(tomostep_session_destroy(session));
    }
    REQUIRE(status == TOMOSTEP_ERROR_BUSY);
}

static void *has_no_error(void *unused) {
    REQUIRE(*tomostep_last_error() == '\0');
    return unused;
}

int main(void) {
    pthread_t other;
    scan = make_scan(12, 2, 16);
    bad_handles_are_refused();
    bad_geometries_and_frames_are_refused();
    every_option_refuses_what_is_out_of_its_range();
    calls_out_of_order_are_refused();
    short_buffers_are_refused_and_left_alone();
    a_batch_with_a_bad_view_pushes_nothing();
    bad_poses_and_shifts_are_refused();
    bad_previews_sliders_and_findings_are_refused();
    a_scan_that_does_not_fit_leaves_the_session_as_it_was();
    a_frame_that_is_described_wrongly_is_not_pushed();
    memory_that_cannot_be_had_is_refused();
    destroying_a_session_in_mid_step_is_refused();
    REQUIRE(pthread_create(&other, NULL, has_no_error, NULL) == 0);
    pthread_join(other, NULL);
    free_scan(scan);
    return 0;
}
