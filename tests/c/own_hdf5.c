/* A host that uses the system's HDF5 itself, before, during and after a reconstruction.
 *
 *     own_hdf5 SCAN VOLUME
 */

#include "support.h"

#include <hdf5.h>

static herr_t count_error(hid_t stack, void *errors) {
    (void)stack;
    return ++*(int *)errors;
}

int main(int argc, char **argv) {
    char *settings[] = {"iterations=2", "threads=2", NULL};
    unsigned major, minor, release;
    int errors = 0;
    tomostep_data data;
    tomostep_geometry geometry;
    REQUIRE(argc == 3);

    H5Eset_auto2(H5E_DEFAULT, count_error, &errors);
    const hid_t scan = H5Fopen(argv[1], H5F_ACC_RDONLY, H5P_DEFAULT);
    REQUIRE(scan >= 0);

    OK(tomostep_data_create(&data));
    OK(tomostep_data_open(data, argv[1]));
    OK(tomostep_geometry_create_from_data(data, &geometry));
    const tomostep_session session = session_from(geometry, data, settings);
    const size_t voxels = voxels_of(session);
    float *image = malloc(voxels * sizeof *image), *stored = malloc(voxels * sizeof *stored);
    OK(tomostep_session_prepare(session));
    OK(tomostep_session_step(session, 0));
    OK(tomostep_session_get_image(session, image, voxels));
    OK(tomostep_session_save(session, argv[2]));
    OK(tomostep_session_destroy(session));

    /* The host still has its own version, its open file and its error handler. */
    H5get_libversion(&major, &minor, &release);
    REQUIRE(major == H5_VERS_MAJOR && minor == H5_VERS_MINOR && release == H5_VERS_RELEASE);
    REQUIRE(errors == 0 && H5Dopen2(scan, "missing", H5P_DEFAULT) < 0 && errors == 1);
    REQUIRE(H5Fclose(scan) >= 0);

    const hid_t volume = H5Fopen(argv[2], H5F_ACC_RDONLY, H5P_DEFAULT);
    const hid_t values = H5Dopen2(volume, "/entry/data/data", H5P_DEFAULT);
    REQUIRE(H5Dread(values, H5T_NATIVE_FLOAT, H5S_ALL, H5S_ALL, H5P_DEFAULT, stored) >= 0);
    REQUIRE(memcmp(image, stored, voxels * sizeof *image) == 0);
    REQUIRE(H5Dclose(values) >= 0 && H5Fclose(volume) >= 0);
    free(image), free(stored);
    return 0;
}
