/* tomostep: statistical tomographic reconstruction. C99 and C++11, on 64-bit hosts.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * A scan in a file becomes a volume in a file:
 *
 *     tomostep_data data;
 *     tomostep_geometry geometry;
 *     tomostep_session session;
 *     tomostep_data_create(&data);
 *     tomostep_data_open(data, "scan.h5");
 *     tomostep_geometry_create_from_data(data, &geometry);
 *     tomostep_session_create(geometry, data, &session);
 *     tomostep_session_prepare(session);
 *     while (tomostep_session_step(session, 0) == TOMOSTEP_OK) {}
 *     tomostep_session_save(session, "volume.h5");
 *     tomostep_session_destroy(session);
 *     tomostep_geometry_destroy(geometry);
 *     tomostep_data_destroy(data);
 *
 * These rules hold everywhere.
 *
 * Status.   0 is success, a positive status is a normal early return, and a negative one is an
 *           error, with a message in tomostep_last_error. A call that fails changes nothing.
 * Handles.  A handle is a checked id, not an address: one that is null, destroyed or of the wrong
 *           kind gives an error. Handles may be destroyed in any order.
 * Threads.  Any handle may be used from any thread. A session does one call at a time, and a
 *           second gives TOMOSTEP_ERROR_BUSY, except for cancel, previews, warnings, findings and
 *           the calls of live reconstruction. Calls on one geometry or one data wait their turn.
 * Buffers.  Every buffer is the caller's, and comes with its length in elements. Only
 *           tomostep_data_set_frames keeps a pointer to one after it returns.
 * Text.     Text is UTF-8 and ends in a zero. A function with `text, capacity, length` needs room
 *           for the text and its zero, and stores the length without the zero unless `length` is
 *           null. Pass a null `text` and a `capacity` of 0 to ask only for the length.
 * Structs.  A struct starts with its own size, which the caller sets, so that it can grow.
 * Arrays.   C order: scans are (view, row, channel) and images (slice, row, column). Indices
 *           start at 0, angles are in radians, and all lengths share one unit.
 * Memory.   After prepare, these allocate nothing on any thread unless they fail: step, get_image,
 *           get_report, set_proximal_image, set_number, cancel, reset, previews, findings, and the
 *           session's calls of live reconstruction.
 * The host. The library never prints, exits, installs a signal handler, writes a cache or changes
 *           the environment. Too little memory for a scan or an image is an error; only if the
 *           system refuses even a small allocation does Rust's runtime abort the process. The
 *           host's rounding mode and floating-point traps are set aside during a call.
 *
 * This file is made from the library's source by `make generate`.
 */

#ifndef TOMOSTEP_H
#define TOMOSTEP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Where the rays, or the optodes, are. */
typedef struct tomostep_geometry_id *tomostep_geometry;

/* What was measured. */
typedef struct tomostep_data_id *tomostep_data;

/* One reconstruction: a geometry, its data, a cost and a solver. */
typedef struct tomostep_session_id *tomostep_session;

/* The version of this header. */
#define TOMOSTEP_VERSION_MAJOR 0
#define TOMOSTEP_VERSION_MINOR 2
#define TOMOSTEP_VERSION_PATCH 0


/* =================================================================================================
 * Status codes
 */

// Success. From a step: an iteration is done or new views have cut it short; there is more to do.
#define TOMOSTEP_OK 0

// The image has stopped changing, by the option `tolerance`.
#define TOMOSTEP_CONVERGED 1

// The run has had as many iterations as the option `iterations` allows.
#define TOMOSTEP_ITERATION_LIMIT 2

// The call was cancelled. After a step the image is valid, and the next step goes on from there.
#define TOMOSTEP_CANCELLED 3

// The step's time ran out. The image is valid, and the next step goes on from there.
#define TOMOSTEP_TIME_UP 4

// A live session has done what it can with the views that have arrived.
#define TOMOSTEP_WAITING 5

// A followed file has delivered its last view.
#define TOMOSTEP_COMPLETE 6

// An argument or option is invalid: a null pointer, a wrong length, a value out of range.
#define TOMOSTEP_ERROR_ARGUMENT -1

// The handle is null, destroyed, of another kind, or was never a handle.
#define TOMOSTEP_ERROR_HANDLE -2

// Another call on the same session has not returned.
#define TOMOSTEP_ERROR_BUSY -3

// The call is not allowed at this point of the handle's life.
#define TOMOSTEP_ERROR_STATE -4

// The memory or threads needed could not be had, or are past a limit.
#define TOMOSTEP_ERROR_MEMORY -5

// A file could not be read or written.
#define TOMOSTEP_ERROR_FILE -6

// The measurements are incomplete or inconsistent.
#define TOMOSTEP_ERROR_DATA -7

// The options are valid one by one, but not together.
#define TOMOSTEP_ERROR_UNSUPPORTED -8

// A defect in the library. Destroy the handle, and please report the message.
#define TOMOSTEP_ERROR_INTERNAL -9


/* =================================================================================================
 * Error messages and the version
 */

// The message of the latest call that failed on this thread, or "" if none has. It is never
// null, and lasts until another call fails on this thread or the thread ends.
const char *tomostep_last_error(void);

// The version of the library that is loaded, which may be newer than this header.
int32_t tomostep_version(int32_t *major, int32_t *minor, int32_t *patch);


/* =================================================================================================
 * Geometry: where the rays are
 *
 * Pixel (r, c) of an N x N slice lies at x = (c - (N-1)/2) * pixel, y = ((N-1)/2 - r) * pixel.
 * A parallel view at angle a measures t = x cos a + y sin a, at channel center + t / channel_size.
 * A fan's source is at source_distance * (sin a, -cos a).
 * In a parallel or fan beam, slice k comes from detector row k.
 */

// Makes the geometry of a scanner with one view at each of `views` angles, in any order, and a
// detector of `rows` x `channels`. The beam is parallel until options say otherwise.
int32_t tomostep_geometry_create(const double *angles,
                                 size_t views,
                                 size_t rows,
                                 size_t channels,
                                 tomostep_geometry *geometry);

// Makes the geometry of a cone or parallel beam on any path. `vectors` holds twelve numbers for
// each view: the source (parallel: the rays' direction), the panel's middle, the step to the next
// channel and the step to the next row, each as x, y and z. Unless the option `geometry` says
// which, the beam is parallel if every first vector has unit length.
int32_t tomostep_geometry_create_from_vectors(const double *vectors,
                                              size_t length,
                                              size_t rows,
                                              size_t channels,
                                              tomostep_geometry *geometry);

// Copies in how far the object's shadow is moved in each view: channels and then rows, so `length`
// is twice the views. The shifts move the rays; the data are never resampled. Not for fans.
int32_t tomostep_geometry_set_shifts(tomostep_geometry geometry,
                                     const double *shifts,
                                     size_t length);

// Makes the geometry of an optical instrument. `sources` and `detectors` hold x and y for each in
// turn, so each length is twice their number.
int32_t tomostep_geometry_create_optical(const double *sources,
                                         size_t sources_length,
                                         const double *detectors,
                                         size_t detectors_length,
                                         tomostep_geometry *geometry);

// Makes the geometry that is described by the file which `data` has opened or follows.
int32_t tomostep_geometry_create_from_data(tomostep_data data, tomostep_geometry *geometry);

// The shape of a whole scan. An optical geometry gives (sources, detectors, 2).
int32_t tomostep_geometry_get_shape(tomostep_geometry geometry,
                                    size_t *views,
                                    size_t *rows,
                                    size_t *channels);

// Destroys a geometry. Sessions that were made from it are not affected.
int32_t tomostep_geometry_destroy(tomostep_geometry geometry);


/* =================================================================================================
 * Types of samples
 *
 * Detector frames come as `const void *samples`, with their `length` in samples and one of these
 * types, in the host's byte order. An integer at its type's greatest value counts as saturated.
 */

// uint8_t
#define TOMOSTEP_UINT8 1

// uint16_t
#define TOMOSTEP_UINT16 2

// uint32_t
#define TOMOSTEP_UINT32 3

// int8_t
#define TOMOSTEP_INT8 4

// int16_t
#define TOMOSTEP_INT16 5

// int32_t
#define TOMOSTEP_INT32 6

// float
#define TOMOSTEP_FLOAT32 7

// double
#define TOMOSTEP_FLOAT64 8


/* =================================================================================================
 * Data: what was measured
 *
 * Fill data from a file or from memory. Data that is left empty makes a live session.
 */

// What the detector counted, one frame for each view.
#define TOMOSTEP_ROLE_COUNTS 1

// Frames with the beam on and no object.
#define TOMOSTEP_ROLE_FLATS 2

// Frames with the beam off.
#define TOMOSTEP_ROLE_DARKS 3

// Counts from scatter or randoms, in one frame or in one for each view.
#define TOMOSTEP_ROLE_BACKGROUND 4

// Line integrals, one frame for each view, in place of counts, flats and darks.
#define TOMOSTEP_ROLE_LINE_INTEGRALS 5

// The inverse variances of the line integrals.
#define TOMOSTEP_ROLE_WEIGHTS 6

// One frame, which is not 0 at the pixels that are to get no weight.
#define TOMOSTEP_ROLE_BAD_PIXELS 7

// Makes empty data.
int32_t tomostep_data_create(tomostep_data *data);

// Finds a scan in a file (HDF5, a TIFF stack or SNIRF), as the options set so far direct. It
// replaces all that the data held. The frames stay in the file until a session reads them.
int32_t tomostep_data_open(tomostep_data data, const char *path);

// Says what a file holds, what is missing and which option supplies it, without changing the
// data. Each line of the text is a label, a tab, and what was found.
int32_t tomostep_data_inspect(tomostep_data data,
                              const char *path,
                              char *text,
                              size_t capacity,
                              size_t *length);

// Lends the data a (frames, rows, channels) array; `role` is one of TOMOSTEP_ROLE_*.
//
// The samples are not copied. Keep them alive and unchanged until the data is destroyed or this
// role is set again. If a session that is not yet prepared needs them then, that call copies them.
int32_t tomostep_data_set_frames(tomostep_data data,
                                 int32_t role,
                                 const void *samples,
                                 size_t length,
                                 int32_t sample_type,
                                 size_t frames,
                                 size_t rows,
                                 size_t channels);

// Copies optical measurements: an amplitude and a phase for each of `length` pairs, all detectors
// of the first source and then of the next. NaN marks a missing pair. Phases may be wrapped.
int32_t tomostep_data_set_optical(tomostep_data data,
                                  const double *amplitude,
                                  const double *phase,
                                  size_t length);

// Copies the same pairs, measured on a uniform medium, to remove the optodes' unknown couplings.
int32_t tomostep_data_set_optical_reference(tomostep_data data,
                                            const double *amplitude,
                                            const double *phase,
                                            size_t length);

// Destroys data, and gives back the memory that it was lent. Sessions that were made from it go
// on. Fails with TOMOSTEP_ERROR_MEMORY if one of them needs a copy for which there is no room.
int32_t tomostep_data_destroy(tomostep_data data);


/* =================================================================================================
 * Sessions: one reconstruction
 *
 * Create, set options, ask for the memory if you like, prepare, step until a step returns
 * something other than TOMOSTEP_OK, read the image. Then reset for the next scan, or destroy.
 */

// Hears how far a long call has come, from 0 to 1, on the thread that made the call. Return 0 to go
// on, or anything else to cancel. It must not throw.
typedef int32_t (*tomostep_progress_callback)(double fraction, void *context);

// The state of a run after its latest step.
typedef struct tomostep_report {
  // Set this to sizeof(tomostep_report) before the call.
  size_t size;
  // Whole iterations so far.
  uint64_t iterations;
  // The cost after the latest whole iteration; before any, of the first image.
  double cost;
  // The norm of that iteration's change, over the norm of the image.
  double change;
  // The work so far, in ICD passes over the finest grid.
  double work;
  // The seconds that the latest step took.
  double step_seconds;
  // The seconds that all steps took.
  double total_seconds;
  // The views that the image is made from.
  uint64_t views;
  // Rays that counted nothing above the dark.
  uint64_t zero_rays;
  // Rays without weight: not finite, saturated, or with a flat no brighter than the dark.
  uint64_t unusable_rays;
  // The weighted residual over what noise alone would leave: about 1 if the image explains the
  // data. NaN where it is not known.
  double misfit;
} tomostep_report;

// Makes a session from a geometry and data as they are now. Either may then be changed, used for
// another session or destroyed.
int32_t tomostep_session_create(tomostep_geometry geometry,
                                tomostep_data data,
                                tomostep_session *session);

// The bytes that prepare will take, with the options as they are. Before prepare, this reads a few
// rows of the data, on the calling thread.
int32_t tomostep_session_get_memory(tomostep_session session, uint64_t *bytes);

// The shape of the image. Before prepare, this reads a few rows in the same way; after it, it
// is never busy.
int32_t tomostep_session_get_shape(tomostep_session session,
                                   size_t *slices,
                                   size_t *rows,
                                   size_t *columns);

// Starts the threads, takes all the memory, reads the data and makes the first image. The session
// then has no file open. If this fails, the options may be changed and the call repeated.
//
// Returns TOMOSTEP_CANCELLED if tomostep_session_cancel is called meanwhile. The session then stays
// unprepared, and its steps return the same until it is prepared.
int32_t tomostep_session_prepare(tomostep_session session);

// The same, with a callback that hears of it some 50 times a second and may cancel it; it may be
// null. An earlier cancel that no step has used up stops this too.
int32_t tomostep_session_prepare_with_progress(tomostep_session session,
                                               tomostep_progress_callback progress,
                                               void *context);

// Runs one iteration, or as much of it as fits in `seconds`; 0 sets no limit. In a live session,
// new views may cut the iteration short.
//
// Returns TOMOSTEP_OK while there is more to do, or else TOMOSTEP_CONVERGED,
// TOMOSTEP_ITERATION_LIMIT, TOMOSTEP_TIME_UP, TOMOSTEP_CANCELLED or TOMOSTEP_WAITING. After any
// of these the image is valid, and another step is allowed.
int32_t tomostep_session_step(tomostep_session session, double seconds);

// Fills in the report of a prepared session.
int32_t tomostep_session_get_report(tomostep_session session, struct tomostep_report *report);

// Makes the step in progress, or else the next one, return TOMOSTEP_CANCELLED. Never busy. It
// takes a lock for a moment, so do not call it from a signal handler.
int32_t tomostep_session_cancel(tomostep_session session);

// Starts a new run in the same memory, from the present image if `keep_image` is not 0. A live
// session forgets its views, but keeps its flats and darks until new ones are pushed.
//
// A cancel meanwhile makes this and the next step return TOMOSTEP_CANCELLED. The steps after that
// finish the first image.
int32_t tomostep_session_reset(tomostep_session session, int32_t keep_image);

// Reads another scan into the memory of a prepared session that is not live, and then resets it.
//
// The scanner and the shape must be the same, and each angle within a view of the first scan's. The
// grid, the solver and the options that were set stay; the center, the gain and the strength of the
// prior are chosen anew where they are automatic. If the frames cannot be read to their end, the
// session keeps its image, and refuses to step until it has another scan.
int32_t tomostep_session_replace_scan(tomostep_session session,
                                      tomostep_geometry geometry,
                                      tomostep_data data,
                                      int32_t keep_image);

// Destroys a session, and waits for its threads to end. One in mid-step gives TOMOSTEP_ERROR_BUSY
// and lives on: cancel it, let the step return, and then destroy it.
int32_t tomostep_session_destroy(tomostep_session session);


/* =================================================================================================
 * Setting and reading options
 *
 * Each option is set on one kind of handle, under one of the keys at the end of this header.
 * Any option can be set and read as text, spelled as on the command line; "auto" restores its
 * default. Numbers, counts, sizes in bytes and flags (0 or 1) can also go as a double.
 */

// Sets a numeric option of a geometry. Sessions already made from it do not change.
int32_t tomostep_geometry_set_number(tomostep_geometry geometry, int32_t key, double value);

// Sets any option of a geometry.
int32_t tomostep_geometry_set_text(tomostep_geometry geometry, int32_t key, const char *text);

// Reads a numeric option of a geometry. One that is automatic gives TOMOSTEP_ERROR_STATE.
int32_t tomostep_geometry_get_number(tomostep_geometry geometry, int32_t key, double *value);

// Reads any option of a geometry.
int32_t tomostep_geometry_get_text(tomostep_geometry geometry,
                                   int32_t key,
                                   char *text,
                                   size_t capacity,
                                   size_t *length);

// Sets a numeric option of data. Set those that direct reading before opening the file.
int32_t tomostep_data_set_number(tomostep_data data, int32_t key, double value);

// Sets any option of data.
int32_t tomostep_data_set_text(tomostep_data data, int32_t key, const char *text);

// Reads a numeric option of data. One that is automatic gives TOMOSTEP_ERROR_STATE.
int32_t tomostep_data_get_number(tomostep_data data, int32_t key, double *value);

// Reads any option of data.
int32_t tomostep_data_get_text(tomostep_data data,
                               int32_t key,
                               char *text,
                               size_t capacity,
                               size_t *length);

// Sets a numeric option of a session. After prepare, only those whose description says so may
// change, and changing them allocates nothing.
int32_t tomostep_session_set_number(tomostep_session session, int32_t key, double value);

// Sets any option of a session.
int32_t tomostep_session_set_text(tomostep_session session, int32_t key, const char *text);

// Reads a numeric option of a session, or of its geometry or data. After prepare, an automatic
// option gives the value that was chosen, or TOMOSTEP_ERROR_STATE if none was needed.
int32_t tomostep_session_get_number(tomostep_session session, int32_t key, double *value);

// Reads any option of a session, or of its geometry or data; after prepare, as it was chosen.
int32_t tomostep_session_get_text(tomostep_session session,
                                  int32_t key,
                                  char *text,
                                  size_t capacity,
                                  size_t *length);


/* =================================================================================================
 * Images and projections
 *
 * These need a prepared session. An image is (slices, rows, columns) of attenuation per unit of
 * length, and its `length` must be exactly their product.
 */

// Copies the present image out.
int32_t tomostep_session_get_image(tomostep_session session, float *image, size_t length);

// Replaces the image, and starts the run again from it.
int32_t tomostep_session_set_image(tomostep_session session, const float *image, size_t length);

// Copies in the image toward which the option `proximal-weight` pulls. Set it between steps to a
// denoiser's output, and the denoiser becomes the prior.
int32_t tomostep_session_set_proximal_image(tomostep_session session,
                                            const float *image,
                                            size_t length);

// Copies out a label for each voxel: its segment from the solver `sbo`, or the index of its
// density from `segment`. Other solvers give TOMOSTEP_ERROR_UNSUPPORTED.
int32_t tomostep_session_get_labels(tomostep_session session, uint32_t *labels, size_t length);

// The shape of what the next two functions give and take: that of the scan, with the chosen rows
// only. For an optical session it is (sources, detectors, 2), for real and imaginary parts.
int32_t tomostep_session_get_projection_shape(tomostep_session session,
                                              size_t *views,
                                              size_t *rows,
                                              size_t *channels);

// Computes the line integrals of any image or, for an optical session, the light that it lets
// through. The session's own image is not touched.
int32_t tomostep_session_project(tomostep_session session,
                                 const float *image,
                                 size_t image_length,
                                 float *projections,
                                 size_t projections_length);

// The exact adjoint of tomostep_session_project, without a filter. Not for optical sessions.
int32_t tomostep_session_back_project(tomostep_session session,
                                      const float *projections,
                                      size_t projections_length,
                                      float *image,
                                      size_t image_length);


/* =================================================================================================
 * Previews, from any thread
 *
 * These need a prepared session. They are never busy, and allocate nothing. A step in progress
 * pauses while they copy, and they see the image as a step that ran out of time would leave it.
 * They wait for any other call that works on the image, such as a reset.
 */

// A plane across this axis is one slice, as (rows, columns).
#define TOMOSTEP_AXIS_SLICE 0

// A plane across this axis is (slices, columns).
#define TOMOSTEP_AXIS_ROW 1

// A plane across this axis is (slices, rows).
#define TOMOSTEP_AXIS_COLUMN 2

// Copies out the plane at `index` along `axis`, one of TOMOSTEP_AXIS_*.
int32_t tomostep_session_get_plane(tomostep_session session,
                                   int32_t axis,
                                   size_t index,
                                   float *plane,
                                   size_t length);

// The same for a display: `low` and less become 0, and `high` and more 65535.
int32_t tomostep_session_get_plane_uint16(tomostep_session session,
                                          int32_t axis,
                                          size_t index,
                                          double low,
                                          double high,
                                          uint16_t *plane,
                                          size_t length);

// The whole image in such a window.
int32_t tomostep_session_get_image_uint16(tomostep_session session,
                                          double low,
                                          double high,
                                          uint16_t *image,
                                          size_t length);


/* =================================================================================================
 * Warnings
 *
 * A warning says that something was assumed, or looks wrong. Each goes to the callback of its
 * handle, if there is one, and also waits to be taken. None of these functions is ever busy.
 */

// Hears a warning, which lasts only for the call. It may run on any thread, but on one at a time
// for each handle. It must not throw, and may call only `take_warning` and `cancel` functions.
typedef void (*tomostep_warning_callback)(const char *message, void *context);

// Sends the data's warnings to `callback` from now on; null stops that.
int32_t tomostep_data_on_warning(tomostep_data data,
                                 tomostep_warning_callback callback,
                                 void *context);

// Sends the session's own warnings to `callback` from now on; null stops that.
int32_t tomostep_session_on_warning(tomostep_session session,
                                    tomostep_warning_callback callback,
                                    void *context);

// Takes the data's oldest warning, or gives empty text if there is none. Asking only for the
// length, or failing for want of room, leaves the warning where it is.
int32_t tomostep_data_take_warning(tomostep_data data, char *text, size_t capacity, size_t *length);

// The same for a session, which gives those of its data first.
int32_t tomostep_session_take_warning(tomostep_session session,
                                      char *text,
                                      size_t capacity,
                                      size_t *length);


/* =================================================================================================
 * Findings
 *
 * Every warning and every refusal is a finding. It has a kind, which never changes, a message and,
 * where some exist, the options that mend it: a line for each, of its name, a tab and its value as
 * text. tomostep_option_find gives the key. Taking a warning does not remove its finding. None of
 * these functions is ever busy, or allocates.
 */

// One word, such as "pixels", "air" or "misfit".
#define TOMOSTEP_FINDING_KIND 1

// What was found, and what to do about it.
#define TOMOSTEP_FINDING_MESSAGE 2

// The options that mend it; empty if there are none.
#define TOMOSTEP_FINDING_OPTIONS 3

// The kind of the finding behind tomostep_last_error, which lasts as long as that message does.
const char *tomostep_last_error_kind(void);

// The options that mend it, in the same way.
const char *tomostep_last_error_options(void);

// How many findings the data have.
int32_t tomostep_data_count_findings(tomostep_data data, size_t *count);

// One part of one of them, oldest first; `part` is one of TOMOSTEP_FINDING_*.
int32_t tomostep_data_get_finding(tomostep_data data,
                                  size_t index,
                                  int32_t part,
                                  char *text,
                                  size_t capacity,
                                  size_t *length);

// How many findings a session has, with those of its data. Steps may add more. A live session's
// reset drops those of the scan that is over.
int32_t tomostep_session_count_findings(tomostep_session session, size_t *count);

// One part of one of them, the data's first.
int32_t tomostep_session_get_finding(tomostep_session session,
                                     size_t index,
                                     int32_t part,
                                     char *text,
                                     size_t capacity,
                                     size_t *length);


/* =================================================================================================
 * Live reconstruction
 *
 * A session made from empty data takes its views while it runs. The geometry's angles are the
 * planned ones, and set how many views there is room for. After prepare, one thread pushes while
 * another steps. A push copies its samples and returns: it is never busy, and never waits for a
 * step. Views may come in any order, be dropped or be replaced, and flats may come first or last.
 * Views are counts; for line integrals p, push exp(-p) and a flat of ones.
 */

// All that may be said of a pushed frame. Leave at 0 what does not apply.
typedef struct tomostep_frame {
  // Set this to sizeof(tomostep_frame).
  size_t size;
  // TOMOSTEP_ROLE_COUNTS, TOMOSTEP_ROLE_FLATS or TOMOSTEP_ROLE_DARKS.
  int32_t role;
  // For counts, the view's index.
  size_t view;
  // For counts, the angle as measured. A geometry made from vectors ignores it.
  double angle;
  // Or the view's twelve numbers as measured, if the geometry was made from vectors.
  const double *vectors;
  // 12, or 0 if there are none.
  size_t vectors_length;
  // The samples from the start of one row to that of the next, if the rows are padded.
  size_t row_stride;
  // The exposure time or monitor count, in one unit for views and flats. A flat without one has
  // 1, and a view without one has the flat's.
  double exposure;
} tomostep_frame;

// Pushes the (rows, channels) frame of the view with this index, and its angle as measured.
int32_t tomostep_session_push_view(tomostep_session session,
                                   size_t view,
                                   double angle,
                                   const void *samples,
                                   size_t length,
                                   int32_t sample_type);

// Pushes `count` frames that lie one after another, with an index and an angle for each. If any
// is invalid, none is pushed.
int32_t tomostep_session_push_views(tomostep_session session,
                                    const size_t *views,
                                    const double *angles,
                                    size_t count,
                                    const void *samples,
                                    size_t length,
                                    int32_t sample_type);

// Pushes one frame taken with the beam on and no object.
int32_t tomostep_session_push_flat(tomostep_session session,
                                   const void *samples,
                                   size_t length,
                                   int32_t sample_type);

// Pushes one frame taken with the beam off.
int32_t tomostep_session_push_dark(tomostep_session session,
                                   const void *samples,
                                   size_t length,
                                   int32_t sample_type);

// Pushes a view, a flat or a dark with a row stride, an exposure or a pose. With a stride, `length`
// must reach to the end of the last row.
int32_t tomostep_session_push_frame(tomostep_session session,
                                    const struct tomostep_frame *frame,
                                    const void *samples,
                                    size_t length,
                                    int32_t sample_type);

// Takes a view back, as if it had never been pushed.
int32_t tomostep_session_withdraw_view(tomostep_session session, size_t view);

// The views that have been pushed and that the image does not show yet. Never busy.
int32_t tomostep_session_count_pending_views(tomostep_session session, size_t *count);

// Sleeps until a step would have something to do, or a cancel to report. Returns TOMOSTEP_TIME_UP
// if `seconds` pass first; 0 only looks. Never busy.
int32_t tomostep_session_wait(tomostep_session session, double seconds);

// Says that the scan is over. Until then, a step with nothing to do returns TOMOSTEP_WAITING and
// the run never converges. Later pushes are refused until the reset, unless the option
// `back-to-back` keeps them for the next scan.
int32_t tomostep_session_finish(tomostep_session session);

// Follows an HDF5 file that is still being written. The data stays empty, so a session made from
// it is live; tomostep_geometry_create_from_data gives the planned geometry. This fails, and may
// be tried again, until the file exists and tells the frames' shape and the planned angles.
int32_t tomostep_data_follow(tomostep_data data, const char *path);

// Pushes to `session` what has been written to the followed file since the last poll, and gives
// the number of new views. It does not wait for the writer, and may run during a step; unlike a
// push, it allocates.
//
// Returns TOMOSTEP_COMPLETE once the scan is whole; then call tomostep_session_finish. A writer
// that dies never completes it, so give up after some time.
int32_t tomostep_data_poll(tomostep_data data, tomostep_session session, size_t *views);


/* =================================================================================================
 * Files: volumes, large scans and checkpoints
 *
 * A file is written under a temporary name and then renamed, so an existing one is replaced only
 * by a complete one. Writing over an input is refused.
 */

// Has every volume that this session saves carry a text under a name, such as the sample's or the
// operator's. Empty text removes the name. A name has up to 256 bytes, and all together up to 1 MiB.
int32_t tomostep_session_set_metadata(tomostep_session session,
                                      const char *name,
                                      const char *text);

// Writes a prepared session's image with every option that made it. The name chooses the format:
// TIFF (".tif", ".tiff"), a folder of TIFF slices (it ends in a slash), NRRD (".nrrd", ".nhdr"),
// MetaImage (".mha", ".mhd"), OME-Zarr (".zarr"), and otherwise NeXus, with the volume at
// /entry/data/data. The options `bits`, `window` and `crop-...` may change between saves.
int32_t tomostep_session_save(tomostep_session session, const char *path);

// Does a whole reconstruction in one call, on a session that is not prepared. A volume too large
// for the option `memory` is solved in overlapping slabs, and written as it goes. `progress` may
// be null.
//
// Returns TOMOSTEP_CONVERGED or TOMOSTEP_ITERATION_LIMIT once the file is written. If `progress`
// or tomostep_session_cancel stops it, it returns TOMOSTEP_CANCELLED and writes no volume, but
// keeps the finished slabs for the option `resume`. Either way the session stays unprepared.
int32_t tomostep_session_reconstruct_to(tomostep_session session,
                                        const char *path,
                                        tomostep_progress_callback progress,
                                        void *context);

// Writes what a prepared session needs to go on later from where it is.
int32_t tomostep_session_save_checkpoint(tomostep_session session, const char *path);

// Goes on from a checkpoint, in a session made from the same geometry and data. One that is not
// prepared takes each option that it was not given from the checkpoint, and is then prepared. A
// checkpoint of another scan gives TOMOSTEP_ERROR_DATA.
int32_t tomostep_session_restore_checkpoint(tomostep_session session, const char *path);


/* =================================================================================================
 * The option table
 *
 * The table can be read at run time, so a binding or a settings dialog needs no list of its own.
 */

// An option that is set on a geometry.
#define TOMOSTEP_SCOPE_GEOMETRY 1

// An option that is set on data.
#define TOMOSTEP_SCOPE_DATA 2

// An option that is set on a session.
#define TOMOSTEP_SCOPE_SESSION 3

// An option's name, which is also its flag on the command line.
#define TOMOSTEP_FIELD_NAME 1

// Its default; "auto" where the library chooses or does without.
#define TOMOSTEP_FIELD_DEFAULT 2

// The values that it accepts, in words.
#define TOMOSTEP_FIELD_ACCEPTS 3

// What it means.
#define TOMOSTEP_FIELD_DESCRIPTION 4

// The numbers in one row of the option table.
typedef struct tomostep_option_info {
  // Set this to sizeof(tomostep_option_info) before the call.
  size_t size;
  // One of TOMOSTEP_SCOPE_*.
  int32_t scope;
  // 1 if it can be set and read as a number; 0 if only as text.
  int32_t is_number;
  // The least value of a number.
  double least;
  // The greatest value of a number.
  double most;
} tomostep_option_info;

// The number of options.
int32_t tomostep_option_count(size_t *count);

// The key of the option in row `index` of the table.
int32_t tomostep_option_at(size_t index, int32_t *key);

// The key of the option with this name, such as "pixel-size".
int32_t tomostep_option_find(const char *name, int32_t *key);

// An option's scope and range.
int32_t tomostep_option_get_info(int32_t key, struct tomostep_option_info *info);

// One of an option's texts; `field` is one of TOMOSTEP_FIELD_*.
int32_t tomostep_option_get_text(int32_t key,
                                 int32_t field,
                                 char *text,
                                 size_t capacity,
                                 size_t *length);


/* =================================================================================================
 * Option keys
 *
 * Each says which kind of handle takes it. A key never changes.
 */

// The shape of the beam and the detector.
// Geometry: one of parallel, fan-flat, fan-curved, cone. Default: parallel.
#define TOMOSTEP_OPTION_GEOMETRY 100

// The channel, counted from 0, onto which the rotation axis projects in the detector's middle row,
// or in `center-row`. Found from the data if left out. A prepared session takes it too, between
// steps.
// Geometry: a number from -1000000 to 1000000. Default: auto.
#define TOMOSTEP_OPTION_CENTER 101

// How far the center moves from one row to the next, in channels. Found with the center; 0 if the
// center is given. Where rays cross slices, `roll` says the same.
// Geometry: a number from -1 to 1. Default: auto.
#define TOMOSTEP_OPTION_TILT 102

// The distance between channels, at the detector. Taken from the file, or else 1.
// Geometry: a number from 1e-12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_CHANNEL_SIZE 103

// The width that a channel sees, as a multiple of the distance between channels.
// Geometry: a number from 1 to 16. Default: 1.
#define TOMOSTEP_OPTION_STRIP_WIDTH 104

// For a fan or cone: from the source to the rotation axis.
// Geometry: a number from 1e-12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_SOURCE_DISTANCE 105

// For a fan or cone: from the source to the detector.
// Geometry: a number from 1e-12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_DETECTOR_DISTANCE 106

// The distance between rows, at the detector. Taken from the file, or else `channel-size`.
// Geometry: a number from 1e-12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_ROW_SIZE 107

// The row in which the ray from the source through the origin meets the detector. The middle row by
// default.
// Geometry: a number from -1000000 to 1000000. Default: auto.
#define TOMOSTEP_OPTION_CENTER_ROW 108

// Degrees that the detector is turned in its own plane. Where rays cross slices it is found with
// the center; 0 if the center is given. Not for fans.
// Geometry: a number from -45 to 45. Default: auto.
#define TOMOSTEP_OPTION_ROLL 109

// For laminography: degrees that the rays rise from the slices' plane. Not for fans.
// Geometry: a number from -85 to 85. Default: auto.
#define TOMOSTEP_OPTION_INCLINATION 110

// For a helix: how far source and detector rise in one turn. Not for fans.
// Geometry: a number from -1e12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_FEED 111

// A text file or dataset with twelve numbers a view, in place of the angles and the options above:
// the source (parallel: the rays' direction), the detector's middle, and the steps to the next
// channel and row.
// Geometry: text. Default: auto.
#define TOMOSTEP_OPTION_VECTORS_FROM 112

// Estimates how far the object's shadow moves from view to view, together with a coarse image, and
// puts that in the geometry. Not for fans or live scans.
// Geometry: on or off. Default: off.
#define TOMOSTEP_OPTION_FIND_SHIFTS 113

// Pixels across a slice (optical: nodes across the medium). By default the grid covers the field of
// view.
// Geometry: a whole number from 1 to 32768. Default: auto.
#define TOMOSTEP_OPTION_SIZE 120

// Pixels down a slice, for an oblong grid. The same as the size by default.
// Geometry: a whole number from 1 to 32768. Default: auto.
#define TOMOSTEP_OPTION_HEIGHT 121

// The side of a pixel. One channel's width at the axis by default.
// Geometry: a number from 1e-12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_PIXEL_SIZE 122

// The pixels that may differ from 0: those in the inscribed circle, or all. The circle by default,
// unless the grid is oblong.
// Geometry: one of circle, square. Default: auto.
#define TOMOSTEP_OPTION_SUPPORT 123

// The detector rows to reconstruct; where rays cross slices, the slices of the default volume. All
// by default.
// Geometry: a range A:B, which leaves out B. Default: auto.
#define TOMOSTEP_OPTION_ROWS 124

// The slices to solve, and no others. By default one for each row, or those that a helix or
// laminography sees. Not for fans.
// Geometry: a whole number from 1 to 65536. Default: auto.
#define TOMOSTEP_OPTION_SLICES 125

// The distance between slices. One row's height at the axis by default. Not for fans.
// Geometry: a number from 1e-12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_SLICE_SIZE 126

// The height of the volume's middle. By default that of what is seen. Not for fans.
// Geometry: a number from -1e12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_Z_CENTER 127

// The unit of the angles in a file or a range. By default the one that the file names, or else
// degrees with a warning.
// Data: one of deg, rad. Default: auto.
#define TOMOSTEP_OPTION_ANGLE_UNIT 200

// Where the angles are: /DATASET, FILE:/DATASET, or a text file that lists them.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_ANGLES_FROM 201

// Evenly spaced angles, as START,END such as 0,180, in place of the file's.
// Data: numbers with commas between. Default: auto.
#define TOMOSTEP_OPTION_ANGLE_RANGE 202

// Whether the last view lies one step before the end of the angle range, or at it.
// Data: one of before-end, at-end. Default: before-end.
#define TOMOSTEP_OPTION_LAST_ANGLE 203

// Where the counts are: /DATASET, FILE:/DATASET, an HDF5 file, or TIFF files.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_COUNTS_FROM 210

// Where the flat fields are: a place as for the counts, a constant, or none.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_FLATS_FROM 211

// Where the dark fields are: a place as for the counts, a constant, or none.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_DARKS_FROM 212

// Where the mean counts of scatter or randoms are: a place as for the counts, a constant, or none.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_BACKGROUND_FROM 213

// Where line integrals are, to be read in place of counts.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_LINE_INTEGRALS_FROM 214

// Where the inverse variances of the line integrals are: a place as for the counts, a constant, or
// none.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_WEIGHTS_FROM 215

// Where the image keys are, which mark each frame as a view (0), a flat (1) or a dark (2): a place
// as for the angles, or none.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_KEYS_FROM 216

// Where each view's shift is: the channels, and perhaps the rows, by which the object's shadow has
// moved. A place as for the angles, or none. By default those that the file records.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_SHIFTS_FROM 217

// Where a frame is that is not 0 at the pixels that are to get no weight: a place as for the
// counts, or none. By default the file's pixel mask.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_BAD_PIXELS_FROM 218

// Where each frame's exposure time or monitor count is, by which the flats are scaled: a place as
// for the angles, or none. By default those that the file records.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_EXPOSURES_FROM 219

// The order of the stored axes, slowest first, such as row,view,channel. By default the dataset's
// attribute, or else view,row,channel.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_AXES 220

// The group that holds the scan, in a file with several. The first by default.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_ENTRY 221

// The scan to read, counted from 0, where the first of four axes runs over a series.
// Data: a whole number from 0 to 1048576. Default: auto.
#define TOMOSTEP_OPTION_SCAN_INDEX 222

// How many views a file that is being followed will have. Taken from the file by default.
// Data: a whole number from 1 to 1048576. Default: auto.
#define TOMOSTEP_OPTION_VIEWS 230

// Whether the flat frames are averaged, or each belongs to one view. By default they are averaged,
// and interpolated in time if they drift.
// Data: one of average, per-view. Default: auto.
#define TOMOSTEP_OPTION_FLATS 250

// Photons for each count. Estimated from the noise by default.
// Data: a number from 1e-12 to 1e22. Default: auto.
#define TOMOSTEP_OPTION_GAIN 251

// Sums squares of this many rows and channels. The geometry and its options then describe the
// binned detector.
// Data: a whole number from 1 to 64. Default: 1.
#define TOMOSTEP_OPTION_BIN 252

// The standard deviation of `center`, in channels. It is measured when the center is; beside a
// center that you give, it is only recorded.
// Geometry: a number from 0 to 1000000. Default: auto.
#define TOMOSTEP_OPTION_CENTER_UNCERTAINTY 253

// Removes rings, by estimating an offset for each detector pixel along with the image.
// Data: on or off. Default: off.
#define TOMOSTEP_OPTION_RINGS 260

// Gives no weight to isolated rays that are far brighter than their neighbors.
// Data: on or off. Default: off.
#define TOMOSTEP_OPTION_ZINGERS 261

// Coefficients A,B,... that replace each line integral p by A p + B p^2 + ... None by default.
// Data: numbers with commas between. Default: auto.
#define TOMOSTEP_OPTION_BEAM_HARDENING 262

// Estimates `beam-hardening` and `trusted-line` from the scan, unless the first is given. The
// object must be mostly of one material, and fit the detector.
// Data: on or off. Default: off.
#define TOMOSTEP_OPTION_FIT_HARDENING 263

// Rays with a longer line integral than this, after `beam-hardening`, lose weight as they exceed
// it: for dense metal. None by default.
// Data: a number from 0 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_TRUSTED_LINE 264

// The length L of Paganin's filter 1 / (1 + L^2 k^2), with k in radians per unit length at the
// axis. No phase retrieval by default.
// Data: a number from 0 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_PHASE_LENGTH 265

// The material's ratio of phase shift to absorption. With `energy` and `propagation-distance` it
// gives `phase-length`.
// Data: a number from 0 to 1e9. Default: auto.
#define TOMOSTEP_OPTION_DELTA_OVER_BETA 266

// Of the photons, in keV, for `delta-over-beta`. Taken from the file.
// Geometry: a number from 0.001 to 1000000. Default: auto.
#define TOMOSTEP_OPTION_ENERGY 267

// From the sample to the detector, in millimeters, for `delta-over-beta`. Taken from the file, or
// from a fan's or cone's distances.
// Geometry: a number from 0 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_PROPAGATION_DISTANCE 268

// Gives no weight to faulty pixels, spots and views, mends what admits of no doubt, and checks that
// the scan fits its geometry.
// Data: on or off. Default: on.
#define TOMOSTEP_OPTION_SCREEN 270

// Scales the flats to the air at the detector's ends, once for the scan or for each view. By
// default screening does so where there is no doubt.
// Data: one of off, scan, per-view. Default: auto.
#define TOMOSTEP_OPTION_AIR 271

// Stored counts of this or more get no weight. By default the file's level, the greatest value of
// the stored type, or a level at which screening finds counts piled up.
// Data: a number from -1e30 to 1e30. Default: auto.
#define TOMOSTEP_OPTION_SATURATION 272

// Views that get no weight, counted from 0: a list of N, A:B and A:B:STEP, such as 0,40:45.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_SKIP_VIEWS 273

// The only views that get weight, listed as for `skip-views`. All by default.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_USE_VIEWS 274

// Reverses the order of every frame's rows, channels or both, after any flip that the file records.
// The geometry describes the flipped frames.
// Data: one of none, rows, channels, both. Default: none.
#define TOMOSTEP_OPTION_FLIP 275

// Whether the stage turns as the angles say, or the other way.
// Geometry: one of forward, reverse. Default: forward.
#define TOMOSTEP_OPTION_DIRECTION 276

// Takes the values that were found as counts for line integrals, and ignores flats and darks.
// Data: on or off. Default: off.
#define TOMOSTEP_OPTION_LOGGED 277

// Rays with a longer line integral than this, and those beside them, get no weight: for metal that
// stops the beam. None by default.
// Data: a number from 0 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_OPAQUE 278

// The data term. By default Poisson where counts are low enough for the logarithm to bias the
// image, and quadratic elsewhere.
// Session: one of quadratic, poisson. Default: auto.
#define TOMOSTEP_OPTION_LIKELIHOOD 300

// The penalty on differences between neighbors: qggmrf by default (optical: ggmrf).
// Session: one of qggmrf, ggmrf, lange, none. Default: auto.
#define TOMOSTEP_OPTION_PRIOR 301

// How ggmrf and qggmrf grow with a large difference: 1 keeps edges, 2 is Gaussian.
// Session: a number from 1 to 2. Default: auto.
#define TOMOSTEP_OPTION_EXPONENT 302

// The difference at which qggmrf and lange turn from smoothing noise to keeping edges.
// Session: a number from 1e-15 to 1e15. Default: auto.
#define TOMOSTEP_OPTION_SCALE 303

// The strength of the prior. By default the one that best predicts views left out of a trial. May
// change between steps.
// Session: a number from 0 to 1e30. Default: auto.
#define TOMOSTEP_OPTION_BETA 304

// Adjusts the automatic beta: each step up halves it, for a sharper and noisier image. May change
// between steps, and then scales any beta.
// Session: a number from -10 to 10. Default: 0.
#define TOMOSTEP_OPTION_SHARPNESS 305

// The neighbors of a pixel within its slice.
// Session: one of 4, 8. Default: 8.
#define TOMOSTEP_OPTION_NEIGHBORS 306

// The weight of a pair of neighbors in adjacent slices; 0 makes slices independent.
// Session: a number from 0 to 1000000. Default: 1.
#define TOMOSTEP_OPTION_SLICE_WEIGHT 307

// Keeps the image at or above 0.
// Session: on or off. Default: on.
#define TOMOSTEP_OPTION_POSITIVITY 308

// Adds this weight times half the squared distance to the caller's proximal image. If above 0 at
// prepare, it may change between steps.
// Session: a number from 0 to 1e30. Default: 0.
#define TOMOSTEP_OPTION_PROXIMAL_WEIGHT 309

// The algorithm. By default the fastest that reaches the optimum of the chosen cost.
// Session: one of fbp, icd, sbo, multigrid, gca, segment, cg, gradient. Default: auto.
#define TOMOSTEP_OPTION_SOLVER 400

// The first image, unless the caller sets one.
// Session: one of fbp, zero. Default: fbp.
#define TOMOSTEP_OPTION_INIT 401

// The most iterations before a step reports that the run is finished. May change between steps.
// Session: a whole number from 0 to 1000000000. Default: 100.
#define TOMOSTEP_OPTION_ITERATIONS 402

// The run has converged when an iteration changes the image by less than this share of its norm; 0
// runs every iteration. May change between steps.
// Session: a number from 0 to 1. Default: auto.
#define TOMOSTEP_OPTION_TOLERANCE 403

// Where the raised-cosine filter of FBP reaches 0, as a multiple of the Nyquist frequency.
// Session: a number from 0.01 to 100. Default: auto.
#define TOMOSTEP_OPTION_CUTOFF 404

// How ICD visits pixels: random tiles on the tuned kernel, or the 1993 paper's alternating raster
// of single pixels.
// Session: one of random, raster. Default: random.
#define TOMOSTEP_OPTION_ORDER 405

// Seeds the random order.
// Session: a whole number from 0 to 4294967295. Default: 0.
#define TOMOSTEP_OPTION_SEED 406

// For gca: each group holds one pixel of every m x m block.
// Session: a whole number from 1 to 16. Default: 3.
#define TOMOSTEP_OPTION_GROUP_SPACING 407

// For icd in random order: once passes keep going one way, up to this share of an iteration's
// change is added again before the next. It takes the memory of one more image. By default 0.9 if
// the scan lacks some directions, else 0.
// Session: a number from 0 to 0.99. Default: auto.
#define TOMOSTEP_OPTION_MOMENTUM 408

// For segment: the values that a pixel may take.
// Session: numbers with commas between. Default: auto.
#define TOMOSTEP_OPTION_DENSITIES 500

// For segment: fits the densities other than 0 to the data after each pass.
// Session: on or off. Default: off.
#define TOMOSTEP_OPTION_REFINE_DENSITIES 501

// For sbo: splits segments too, to reach the optimum. Off gives the 1992 paper's plain form.
// Session: on or off. Default: on.
#define TOMOSTEP_OPTION_SPLIT_SEGMENTS 502

// For multigrid: the path through the levels in one step.
// Session: one of one-way, v, full. Default: auto.
#define TOMOSTEP_OPTION_CYCLE 600

// For multigrid: the number of grids, the finest included.
// Session: a whole number from 1 to 16. Default: auto.
#define TOMOSTEP_OPTION_LEVELS 601

// For multigrid: ICD passes at each visit to a level.
// Session: a whole number from 1 to 100. Default: auto.
#define TOMOSTEP_OPTION_SWEEPS 602

// Worker threads. One for each core by default.
// Session: a whole number from 1 to 1024. Default: auto.
#define TOMOSTEP_OPTION_THREADS 700

// The most memory to use; most of what is free by default. A reconstruction to a file that needs
// more is solved in slabs.
// Session: a number of bytes, such as 500M or 8GiB. Default: auto.
#define TOMOSTEP_OPTION_MEMORY 701

// The vector instructions to use. The widest that the processor has by default.
// Session: one of avx512, avx2, neon, plain. Default: auto.
#define TOMOSTEP_OPTION_SIMD 702

// For slabs: the slices solved past each end of a slab and then dropped. By default more as the
// prior ties slices more strongly.
// Session: a whole number from 0 to 1024. Default: auto.
#define TOMOSTEP_OPTION_OVERLAP 710

// For slabs: keeps those that an unfinished run to the same file has finished.
// Session: on or off. Default: off.
#define TOMOSTEP_OPTION_RESUME 711

// For a live session: frames that are pushed after the scan is finished belong to the next one, and
// wait for the reset. Takes 4 more bytes for each ray.
// Session: on or off. Default: off.
#define TOMOSTEP_OPTION_BACK_TO_BACK 720

// Optical: the width of the medium, or its diameter. By default it reaches one scattering length
// past the outermost optode.
// Geometry: a number from 1e-12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_SIDE 800

// Optical: the height of a rectangular medium. The same as the side if that is given.
// Geometry: a number from 1e-12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_SIDE_Y 801

// Optical: the outline of the medium.
// Geometry: one of rectangle, disc. Default: rectangle.
#define TOMOSTEP_OPTION_MEDIUM 802

// Optical: X,Y of the medium's middle, in the optodes' coordinates. By default the origin if the
// side is given and the optodes then fit, and otherwise the middle of the optodes.
// Geometry: numbers with commas between. Default: auto.
#define TOMOSTEP_OPTION_MEDIUM_CENTER 803

// The unit that the lengths are in, for the voxel size of a saved volume; in an optical medium it
// fixes the speed of light. Taken from the file.
// Geometry: one of m, cm, mm, um. Default: auto.
#define TOMOSTEP_OPTION_LENGTH_UNIT 804

// Optical: the reduced scattering coefficient, per unit length. If left out, 1 per mm is assumed,
// with a warning.
// Geometry: a number from 1e-12 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_SCATTERING 805

// Optical: the absorption, per unit length, of the first image and of the uniform reference. Fitted
// to the measurements if left out.
// Geometry: a number from 0 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_BACKGROUND 806

// Optical: the refractive index of the medium.
// Geometry: a number from 1 to 4. Default: 1.4.
#define TOMOSTEP_OPTION_REFRACTIVE_INDEX 807

// Optical: A of the boundary condition, fluence + 2 A D d(fluence)/dn = 0; 1 means no reflection.
// By default that of the medium against air.
// Geometry: a number from 0.001 to 1000000. Default: auto.
#define TOMOSTEP_OPTION_REFLECTION 808

// Optical: the modulation frequency in Hz; 0 for steady light. Chooses among a file's frequencies,
// the first by default.
// Data: a number from 0 to 1e12. Default: auto.
#define TOMOSTEP_OPTION_FREQUENCY 820

// Optical: which of a file's wavelengths to read, in nm. The first by default.
// Data: a number from 1 to 1000000. Default: auto.
#define TOMOSTEP_OPTION_WAVELENGTH 821

// Optical: which of a file's time points to read, counted from 0. The first by default.
// Data: a whole number from 0 to 1000000000000. Default: auto.
#define TOMOSTEP_OPTION_TIME_POINT 822

// Optical: the unit of phases. A file must name one if this is left out; phases in memory are in
// radians.
// Data: one of rad, deg. Default: auto.
#define TOMOSTEP_OPTION_PHASE_UNIT 823

// Optical: whether phases grow with the distance from the source (lag) or fall (lead).
// Data: one of lag, lead. Default: lag.
#define TOMOSTEP_OPTION_PHASE_SIGN 824

// Optical: a SNIRF file of a uniform medium, measured with the same optodes. Removes the unknown
// couplings of sources and detectors.
// Data: text. Default: auto.
#define TOMOSTEP_OPTION_REFERENCE_FROM 825

// Optical: the relative error of the model itself, below which measurements are not fitted. By
// default it follows the spacing of the nodes.
// Session: a number from 1e-6 to 1. Default: auto.
#define TOMOSTEP_OPTION_MODEL_ERROR 840

// How a saved volume holds its voxels: as 32-bit floats, or as 16-bit whole numbers that span
// `window`. 32 by default, and 16 if a window is given.
// Session: one of 16, 32. Default: auto.
#define TOMOSTEP_OPTION_BITS 900

// LOW,HIGH: the values that a 16-bit volume stores as 0 and 65535, and that pictures show as black
// and white. By default a volume's least and greatest, so that nothing is clipped.
// Session: numbers with commas between. Default: auto.
#define TOMOSTEP_OPTION_WINDOW 901

// The slices of the volume to save. All are solved, and by default all are saved.
// Session: a range A:B, which leaves out B. Default: auto.
#define TOMOSTEP_OPTION_CROP_SLICES 902

// The rows of each slice to save. All by default.
// Session: a range A:B, which leaves out B. Default: auto.
#define TOMOSTEP_OPTION_CROP_ROWS 903

// The columns of each slice to save. All by default.
// Session: a range A:B, which leaves out B. Default: auto.
#define TOMOSTEP_OPTION_CROP_COLUMNS 904

#ifdef __cplusplus
}
#endif

#endif /* TOMOSTEP_H */
