/* Who owns what: borrowed frames, warnings and growing structs. Run under valgrind. */

#include "support.h"

enum { VIEWS = 12, ROWS = 2, CHANNELS = 16, VOXELS = ROWS * CHANNELS * CHANNELS };

static void first_image(tomostep_session session, float *image) {
    OK(tomostep_session_get_image(session, image, VOXELS));
    OK(tomostep_session_destroy(session));
}

static void frames_may_be_freed_once_the_data_is_destroyed(int is_prepared_first, float *image) {
    const Scan scan = make_scan(VIEWS, ROWS, CHANNELS);
    const tomostep_geometry geometry = geometry_of(scan);
    const tomostep_data data = data_of(scan);
    tomostep_session session;
    OK(tomostep_session_create(geometry, data, &session));
    if (is_prepared_first) OK(tomostep_session_prepare(session));
    OK(tomostep_geometry_destroy(geometry));
    OK(tomostep_data_destroy(data));
    free_scan(scan);

    if (!is_prepared_first) OK(tomostep_session_prepare(session));
    OK(tomostep_session_step(session, 0));
    OK(tomostep_session_reset(session, 0));
    OK(tomostep_session_save(session, "volume.h5"));
    OK(tomostep_session_save_checkpoint(session, "checkpoint.h5"));
    first_image(session, image);
}

static void frames_are_borrowed_until_they_are_replaced(const float *expected) {
    Scan scan = make_scan(VIEWS, ROWS, CHANNELS);
    const size_t length = VIEWS * scan.frame;
    uint16_t *late = calloc(length, sizeof *late);
    const tomostep_geometry geometry = geometry_of(scan);
    const tomostep_data data = data_of(scan);
    tomostep_session session;
    float image[VOXELS];

    OK(tomostep_data_set_frames(data, TOMOSTEP_ROLE_COUNTS, late, length, TOMOSTEP_UINT16, VIEWS,
                                ROWS, CHANNELS));
    OK(tomostep_session_create(geometry, data, &session));
    /* A copy made by either call would hold only zeros. */
    memcpy(late, scan.counts, length * sizeof *late);
    OK(tomostep_data_set_frames(data, TOMOSTEP_ROLE_COUNTS, scan.flat, scan.frame, TOMOSTEP_UINT16,
                                1, ROWS, CHANNELS));
    free(late);
    OK(tomostep_session_prepare(session));
    first_image(session, image);
    REQUIRE(memcmp(image, expected, sizeof image) == 0);
    OK(tomostep_data_destroy(data));
    OK(tomostep_geometry_destroy(geometry));
    free_scan(scan);
}

static void keep_first(const char *message, void *kept) {
    if (*(char *)kept == '\0') snprintf(kept, 1024, "%s", message);
}

static void a_warning_is_heard_and_waits_until_it_is_copied(void) {
    const Scan scan = make_scan(VIEWS, ROWS, CHANNELS);
    char heard[1024] = "", taken[1024];
    size_t length;
    for (size_t i = 0; i < scan.frame; i += 3) scan.flat[i] = 0;
    const tomostep_session session = session_from(geometry_of(scan), data_of(scan), NULL);
    OK(tomostep_session_on_warning(session, keep_first, heard));
    OK(tomostep_session_prepare(session));

    OK(tomostep_session_take_warning(session, NULL, 0, &length));
    REQUIRE(length > 0 && length == strlen(heard));
    REQUIRE(tomostep_session_take_warning(session, taken, length, NULL) == TOMOSTEP_ERROR_ARGUMENT);
    OK(tomostep_session_take_warning(session, taken, length + 1, NULL));
    REQUIRE(strcmp(taken, heard) == 0);
    OK(tomostep_session_take_warning(session, taken, sizeof taken, NULL));
    REQUIRE(strcmp(taken, heard) != 0);
    OK(tomostep_session_destroy(session));
    free_scan(scan);
}

static void a_struct_from_a_later_header_keeps_its_new_fields(void) {
    struct {
        tomostep_option_info known;
        double added;
    } info = {{.size = sizeof info}, 7};
    OK(tomostep_option_get_info(TOMOSTEP_OPTION_EXPONENT, &info.known));
    REQUIRE(info.known.size == sizeof info && info.known.most == 2 && info.added == 7);
}

static void the_library_has_the_version_of_the_header(void) {
    int32_t major, minor, patch;
    OK(tomostep_version(&major, &minor, &patch));
    REQUIRE(major == TOMOSTEP_VERSION_MAJOR && minor == TOMOSTEP_VERSION_MINOR &&
            patch == TOMOSTEP_VERSION_PATCH);
}

int main(void) {
    float read_in_place[VOXELS], copied[VOXELS];
    frames_may_be_freed_once_the_data_is_destroyed(1, read_in_place);
    frames_may_be_freed_once_the_data_is_destroyed(0, copied);
    REQUIRE(memcmp(read_in_place, copied, sizeof copied) == 0);
    frames_are_borrowed_until_they_are_replaced(copied);
    a_warning_is_heard_and_waits_until_it_is_copied();
    a_struct_from_a_later_header_keeps_its_new_fields();
    the_library_has_the_version_of_the_header();
    return 0;
}
