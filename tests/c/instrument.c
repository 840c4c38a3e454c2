/* What an acquisition program does, each against the plain way to the same image. Runs on Linux and
 * on Windows.
 *
 *     instrument
 */

#include "support.h"

enum { VIEWS = 48, ROWS = 3, SIDE = 40, FRAME = ROWS * SIDE, VOXELS = ROWS * SIDE * SIDE };

typedef struct {
    float at[ROWS][SIDE][SIDE];
} Image;

static Scan scan, mirrored;
static char *thorough[] = {"threads=2", "tolerance=2e-5", "iterations=500", NULL};

static tomostep_session prepared(tomostep_geometry geometry, tomostep_data data) {
    const tomostep_session session = session_from(geometry, data, thorough);
    REQUIRE(tomostep_session_prepare(session) == TOMOSTEP_OK);
    return session;
}

static Image image_of(tomostep_session session) {
    Image image;
    OK(tomostep_session_get_image(session, **image.at, VOXELS));
    return image;
}

static Image converged(tomostep_session session) {
    int32_t status;
    while ((status = tomostep_session_step(session, 0)) == TOMOSTEP_OK) {
    }
    REQUIRE(status == TOMOSTEP_CONVERGED);
    return image_of(session);
}

static Image last_image(tomostep_session session) {
    const Image image = converged(session);
    OK(tomostep_session_destroy(session));
    return image;
}

static Image batch(Scan of) { return last_image(prepared(geometry_of(of), data_of(of))); }

static double distance(Image image, Image truth) {
    double error = 0, norm = 0;
    for (size_t i = 0; i < VOXELS; i++) {
        const double value = ((float *)&image)[i], expected = ((float *)&truth)[i];
        error += (value - expected) * (value - expected), norm += expected * expected;
    }
    return sqrt(error / norm);
}

static void push_all(tomostep_session session, Scan of) {
    for (size_t view = 0; view < VIEWS; view++)
        OK(tomostep_session_push_view(session, view, of.angles[view], of.counts + view * FRAME,
                                      FRAME, TOMOSTEP_UINT16));
}

static size_t pending(tomostep_session session) {
    size_t count;
    OK(tomostep_session_count_pending_views(session, &count));
    return count;
}

static void planes_and_windows_are_parts_of_the_image(void) {
    const tomostep_session session = prepared(geometry_of(scan), data_of(scan));
    const Image image = converged(session);
    float slice[SIDE][SIDE], across[ROWS][SIDE], down[ROWS][SIDE];
    uint16_t levels[ROWS][SIDE][SIDE], plane[ROWS][SIDE];

    OK(tomostep_session_get_plane(session, TOMOSTEP_AXIS_SLICE, 2, *slice, SIDE * SIDE));
    OK(tomostep_session_get_plane(session, TOMOSTEP_AXIS_ROW, 11, *across, FRAME));
    OK(tomostep_session_get_plane(session, TOMOSTEP_AXIS_COLUMN, 15, *down, FRAME));
    OK(tomostep_session_get_image_uint16(session, 0.01, 0.04, **levels, VOXELS));
    OK(tomostep_session_get_plane_uint16(session, TOMOSTEP_AXIS_ROW, 11, 0.01, 0.04, *plane,
                                         FRAME));
    REQUIRE(memcmp(slice, image.at[2], sizeof slice) == 0);
    for (int k = 0; k < ROWS; k++) {
        for (int i = 0; i < SIDE; i++) {
            const double level = fmin(fmax((image.at[k][11][i] - 0.01) / 0.03, 0), 1) * 65535;
            REQUIRE(across[k][i] == image.at[k][11][i] && down[k][i] == image.at[k][i][15]);
            REQUIRE(fabs(levels[k][11][i] - level) <= 0.501 && plane[k][i] == levels[k][11][i]);
        }
    }
    REQUIRE(levels[1][11][15] == 65535 && levels[1][0][0] == 0);
    REQUIRE(report_of(session).misfit > 0 && report_of(session).misfit < 10);
    OK(tomostep_session_destroy(session));
}

static int looks, is_over;

static void *look(void *session) {
    float slice[SIDE * SIDE];
    while (!__atomic_load_n(&is_over, __ATOMIC_SEQ_CST)) {
        OK(tomostep_session_get_plane(session, TOMOSTEP_AXIS_SLICE, 1, slice, COUNT(slice)));
        REQUIRE(voxels_of(session) == VOXELS && slice[SIDE * SIDE / 2 + SIDE / 2] > 0);
        __atomic_add_fetch(&looks, 1, __ATOMIC_SEQ_CST);
    }
    return NULL;
}

static void a_thread_that_keeps_looking_changes_no_bit(void) {
    const tomostep_session session = prepared(geometry_of(scan), data_of(scan));
    pthread_t viewer;
    REQUIRE(pthread_create(&viewer, NULL, look, session) == 0);
    while (!__atomic_load_n(&looks, __ATOMIC_SEQ_CST)) pause_for(1e-3);
    REQUIRE(distance(converged(session), batch(scan)) == 0);
    __atomic_store_n(&is_over, 1, __ATOMIC_SEQ_CST);
    pthread_join(viewer, NULL);
    OK(tomostep_session_destroy(session));
}

static void sliders_end_where_the_same_options_would_have(void) {
    char *sharp[] = {"threads=2", "tolerance=2e-5", "iterations=500", "sharpness=2", NULL};
    const tomostep_session direct = session_from(geometry_of(scan), data_of(scan), sharp);
    OK(tomostep_session_prepare(direct));
    const Image expected = last_image(direct);

    for (int is_live = 0; is_live < 2; is_live++) {
        const tomostep_geometry geometry = geometry_of(scan);
        OK(tomostep_geometry_set_number(geometry, TOMOSTEP_OPTION_CENTER, 21));
        const tomostep_session session = prepared(geometry, is_live ? empty_data() : data_of(scan));
        if (is_live) {
            OK(tomostep_session_push_flat(session, scan.flat, FRAME, TOMOSTEP_UINT16));
            push_all(session, scan);
            OK(tomostep_session_finish(session));
        }
        REQUIRE(distance(converged(session), expected) > 0.1);
        OK(tomostep_session_set_number(session, TOMOSTEP_OPTION_CENTER, 19.75));
        OK(tomostep_session_step(session, 1e-9));
        OK(tomostep_session_set_number(session, TOMOSTEP_OPTION_CENTER, 19.5));
        REQUIRE(distance(converged(session), batch(scan)) < 2e-3);
        OK(tomostep_session_set_number(session, TOMOSTEP_OPTION_SHARPNESS, 2));
        REQUIRE(distance(last_image(session), expected) < 2e-3);
    }
    REQUIRE(distance(batch(scan), expected) > 6e-3);
}

static void padded_frames_of_uneven_exposure_give_the_same_image(void) {
    enum { STRIDE = SIDE + 7, DARK = 100 };
    const tomostep_session session = prepared(geometry_of(scan), empty_data());
    float padded[ROWS * STRIDE];
    for (int shot = -2; shot < VIEWS; shot++) {
        const int32_t roles[] = {TOMOSTEP_ROLE_DARKS, TOMOSTEP_ROLE_FLATS, TOMOSTEP_ROLE_COUNTS};
        tomostep_frame frame = {
            .size = sizeof frame, .role = roles[shot < 0 ? shot + 2 : 2], .row_stride = STRIDE};
        const uint16_t *counts = shot < 0 ? scan.flat : scan.counts + shot * FRAME;
        const double light = shot == -2 ? 0 : shot == -1 ? 0.5 : 1 + 0.1 * sin(shot);
        if (shot >= 0) frame.view = shot, frame.angle = scan.angles[shot];
        frame.exposure = 40 * light;
        for (int i = 0; i < ROWS * STRIDE; i++)
            padded[i] =
                i % STRIDE < SIDE ? DARK + light * counts[i / STRIDE * SIDE + i % STRIDE] : NAN;
        OK(tomostep_session_push_frame(session, &frame, padded, COUNT(padded) - 7,
                                       TOMOSTEP_FLOAT32));
    }
    OK(tomostep_session_finish(session));
    REQUIRE(distance(last_image(session), batch(scan)) < 5e-3);
}

static void a_withdrawn_view_leaves_no_trace(void) {
    Scan fewer = scan;
    const tomostep_session session = prepared(geometry_of(scan), empty_data());
    fewer.views--;
    OK(tomostep_session_push_flat(session, scan.flat, FRAME, TOMOSTEP_UINT16));
    push_all(session, scan);
    OK(tomostep_session_push_view(session, VIEWS - 1, 1, mirrored.counts, FRAME, TOMOSTEP_UINT16));
    REQUIRE(pending(session) == VIEWS);
    OK(tomostep_session_step(session, 0));
    REQUIRE(pending(session) == 0 && report_of(session).views == VIEWS);
    OK(tomostep_session_withdraw_view(session, VIEWS - 1));
    OK(tomostep_session_finish(session));
    REQUIRE(distance(converged(session), batch(fewer)) < 1e-3);
    REQUIRE(report_of(session).views == VIEWS - 1 && report_of(session).unusable_rays == 0);
    OK(tomostep_session_destroy(session));
}

static void *push_soon(void *session) {
    pause_for(0.02);
    OK(tomostep_session_push_view(session, 0, 0, scan.counts, FRAME, TOMOSTEP_UINT16));
    return NULL;
}

static void *cancel_soon(void *session) {
    pause_for(0.02);
    OK(tomostep_session_cancel(session));
    return NULL;
}

static void a_wait_ends_with_a_push_a_cancel_or_its_time(void) {
    const tomostep_session session = prepared(geometry_of(scan), empty_data());
    void *(*const wakers[])(void *) = {push_soon, cancel_soon};
    for (size_t i = 0; i < COUNT(wakers); i++) {
        pthread_t other;
        while (tomostep_session_step(session, 0) != TOMOSTEP_WAITING)
            REQUIRE(tomostep_session_wait(session, 0) == TOMOSTEP_OK);
        REQUIRE(tomostep_session_wait(session, 0.005) == TOMOSTEP_TIME_UP);
        REQUIRE(pthread_create(&other, NULL, wakers[i], session) == 0);
        REQUIRE(tomostep_session_wait(session, INFINITY) == TOMOSTEP_OK);
        pthread_join(other, NULL);
    }
    REQUIRE(tomostep_session_step(session, 0) == TOMOSTEP_CANCELLED);
    OK(tomostep_session_destroy(session));
}

static void the_next_scan_is_pushed_while_the_last_is_finishing(void) {
    char *settings[] = {"threads=2", "tolerance=2e-5", "iterations=500", "back-to-back=on", NULL};
    const tomostep_session session = session_from(geometry_of(scan), empty_data(), settings);
    OK(tomostep_session_prepare(session));
    OK(tomostep_session_push_flat(session, scan.flat, FRAME, TOMOSTEP_UINT16));
    push_all(session, scan);
    for (int turn = 0; turn < 3; turn++) {
        OK(tomostep_session_finish(session));
        push_all(session, turn % 2 ? scan : mirrored);
        REQUIRE(distance(converged(session), batch(turn % 2 ? mirrored : scan)) < 1e-3);
        REQUIRE(pending(session) == VIEWS);
        OK(tomostep_session_reset(session, 0));
    }
    OK(tomostep_session_destroy(session));
}

static void a_batch_session_takes_another_scan_but_not_its_checkpoint(void) {
    const tomostep_session session = prepared(geometry_of(scan), data_of(scan));
    const tomostep_geometry geometry = geometry_of(mirrored);
    const tomostep_data data = data_of(mirrored);
    converged(session);
    OK(tomostep_session_save_checkpoint(session, "first.h5"));
    OK(tomostep_session_restore_checkpoint(session, "first.h5"));
    OK(tomostep_session_replace_scan(session, geometry, data, 0));
    REFUSED(tomostep_session_restore_checkpoint(session, "first.h5"), DATA, "another scan");
    const tomostep_session fresh = session_from(geometry, data, thorough);
    REFUSED(tomostep_session_restore_checkpoint(fresh, "first.h5"), DATA, "another scan");
    OK(tomostep_session_prepare(fresh));
    REQUIRE(distance(last_image(session), last_image(fresh)) == 0);
    REQUIRE(distance(batch(scan), batch(mirrored)) > 0.1);
}

static double heard;

static int32_t hear(double fraction, void *stops) {
    REQUIRE(fraction >= heard && fraction <= 1);
    heard = fraction;
    return stops != NULL;
}

static void a_cancelled_prepare_can_be_repeated(void) {
    const tomostep_session session = session_from(geometry_of(scan), data_of(scan), thorough);
    float pixel;
    REQUIRE(tomostep_session_prepare_with_progress(session, hear, &pixel) == TOMOSTEP_CANCELLED);
    REFUSED(tomostep_session_get_image(session, &pixel, 1), STATE, "prepare");
    REQUIRE(tomostep_session_step(session, 0) == TOMOSTEP_CANCELLED);
    OK(tomostep_session_cancel(session));
    REQUIRE(tomostep_session_prepare_with_progress(session, NULL, NULL) == TOMOSTEP_CANCELLED);
    heard = 0;
    REQUIRE(tomostep_session_prepare_with_progress(session, hear, NULL) == TOMOSTEP_OK &&
            heard == 1);
    REQUIRE(distance(last_image(session), batch(scan)) == 0);
}

static void a_cancel_before_prepare_is_for_the_first_step(void) {
    const tomostep_session session = session_from(geometry_of(scan), data_of(scan), thorough);
    OK(tomostep_session_cancel(session));
    REQUIRE(tomostep_session_prepare(session) == TOMOSTEP_OK);
    REQUIRE(tomostep_session_step(session, 0) == TOMOSTEP_CANCELLED);
    OK(tomostep_session_destroy(session));
}

static int has_finding(tomostep_session session, const char *kind) {
    size_t count;
    char text[32];
    OK(tomostep_session_count_findings(session, &count));
    for (size_t index = 0; index < count; index++) {
        OK(tomostep_session_get_finding(session, index, TOMOSTEP_FINDING_KIND, text, sizeof text,
                                        NULL));
        if (strcmp(text, kind) == 0) return 1;
    }
    return 0;
}

static void angles_in_degrees_are_a_finding_of_that_scan_alone(void) {
    const tomostep_session session = prepared(geometry_of(scan), empty_data());
    OK(tomostep_session_push_flat(session, scan.flat, FRAME, TOMOSTEP_UINT16));
    for (int in_degrees = 1; in_degrees >= 0; in_degrees--) {
        for (size_t view = 0; view < VIEWS; view++)
            OK(tomostep_session_push_view(session, view,
                                          scan.angles[view] * (in_degrees ? 180 / M_PI : 1),
                                          scan.counts + view * FRAME, FRAME, TOMOSTEP_UINT16));
        OK(tomostep_session_step(session, 0));
        REQUIRE(has_finding(session, "angles") == in_degrees);
        OK(tomostep_session_reset(session, 0));
    }
    OK(tomostep_session_destroy(session));
}

#ifdef __x86_64__
#include <xmmintrin.h>

/* Every exception is unmasked but that of an inexact result, and rounding is upward. */
static void a_host_that_traps_and_rounds_up_gets_the_same_bits_and_its_state_back(void) {
    const unsigned usual = _mm_getcsr(), strict = _MM_MASK_INEXACT | _MM_ROUND_UP, flags = 0x3f;
    const tomostep_session session = session_from(geometry_of(scan), data_of(scan), thorough);
    _mm_setcsr(strict);
    OK(tomostep_session_prepare(session));
    const Image image = last_image(session);
    const unsigned left = _mm_getcsr();
    _mm_setcsr(usual);
    REQUIRE((left & ~flags) == strict && distance(image, batch(scan)) == 0);
}
#endif

int main(void) {
    scan = make_scan(VIEWS, ROWS, SIDE), mirrored = make_scan(VIEWS, ROWS, SIDE);
    for (size_t i = 0; i < VIEWS * FRAME; i++)
        mirrored.counts[i] = scan.counts[i / SIDE * SIDE + SIDE - 1 - i % SIDE];

    planes_and_windows_are_parts_of_the_image();
    a_thread_that_keeps_looking_changes_no_bit();
    sliders_end_where_the_same_options_would_have();
    padded_frames_of_uneven_exposure_give_the_same_image();
    a_withdrawn_view_leaves_no_trace();
    a_wait_ends_with_a_push_a_cancel_or_its_time();
    the_next_scan_is_pushed_while_the_last_is_finishing();
    a_batch_session_takes_another_scan_but_not_its_checkpoint();
    a_cancelled_prepare_can_be_repeated();
    a_cancel_before_prepare_is_for_the_first_step();
    angles_in_degrees_are_a_finding_of_that_scan_alone();
#ifdef __x86_64__
    a_host_that_traps_and_rounds_up_gets_the_same_bits_and_its_state_back();
#endif
    free_scan(scan), free_scan(mirrored);
    return 0;
}
