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

@SECTIONS@
#ifdef __cplusplus
}
#endif

#endif /* TOMOSTEP_H */
