//! Status codes

/// Success. From a step: an iteration is done or new views have cut it short; there is more to do.
pub const TOMOSTEP_OK: i32 = 0;
/// The image has stopped changing, by the option `tolerance`.
pub const TOMOSTEP_CONVERGED: i32 = 1;
/// The run has had as many iterations as the option `iterations` allows.
pub const TOMOSTEP_ITERATION_LIMIT: i32 = 2;
/// The call was cancelled. After a step the image is valid, and the next step goes on from there.
pub const TOMOSTEP_CANCELLED: i32 = 3;
/// The step's time ran out. The image is valid, and the next step goes on from there.
pub const TOMOSTEP_TIME_UP: i32 = 4;
/// A live session has done what it can with the views that have arrived.
pub const TOMOSTEP_WAITING: i32 = 5;
/// A followed file has delivered its last view.
pub const TOMOSTEP_COMPLETE: i32 = 6;

/// An argument or option is invalid: a null pointer, a wrong length, a value out of range.
pub const TOMOSTEP_ERROR_ARGUMENT: i32 = -1;
/// The handle is null, destroyed, of another kind, or was never a handle.
pub const TOMOSTEP_ERROR_HANDLE: i32 = -2;
/// Another call on the same session has not returned.
pub const TOMOSTEP_ERROR_BUSY: i32 = -3;
/// The call is not allowed at this point of the handle's life.
pub const TOMOSTEP_ERROR_STATE: i32 = -4;
/// The memory or threads needed could not be had, or are past a limit.
pub const TOMOSTEP_ERROR_MEMORY: i32 = -5;
/// A file could not be read or written.
pub const TOMOSTEP_ERROR_FILE: i32 = -6;
/// The measurements are incomplete or inconsistent.
pub const TOMOSTEP_ERROR_DATA: i32 = -7;
/// The options are valid one by one, but not together.
pub const TOMOSTEP_ERROR_UNSUPPORTED: i32 = -8;
/// A defect in the library. Destroy the handle, and please report the message.
pub const TOMOSTEP_ERROR_INTERNAL: i32 = -9;
