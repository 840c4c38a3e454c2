"""Made from tomostep.h by `make generate`."""

from ctypes import *
from typing import Any

OK = 0
CONVERGED = 1
ITERATION_LIMIT = 2
CANCELLED = 3
TIME_UP = 4
WAITING = 5
COMPLETE = 6
ERROR_ARGUMENT = -1
ERROR_HANDLE = -2
ERROR_BUSY = -3
ERROR_STATE = -4
ERROR_MEMORY = -5
ERROR_FILE = -6
ERROR_DATA = -7
ERROR_UNSUPPORTED = -8
ERROR_INTERNAL = -9
UINT8 = 1
UINT16 = 2
UINT32 = 3
INT8 = 4
INT16 = 5
INT32 = 6
FLOAT32 = 7
FLOAT64 = 8
ROLE_COUNTS = 1
ROLE_FLATS = 2
ROLE_DARKS = 3
ROLE_BACKGROUND = 4
ROLE_LINE_INTEGRALS = 5
ROLE_WEIGHTS = 6
ROLE_BAD_PIXELS = 7
AXIS_SLICE = 0
AXIS_ROW = 1
AXIS_COLUMN = 2
FINDING_KIND = 1
FINDING_MESSAGE = 2
FINDING_OPTIONS = 3
SCOPE_GEOMETRY = 1
SCOPE_DATA = 2
SCOPE_SESSION = 3
FIELD_NAME = 1
FIELD_DEFAULT = 2
FIELD_ACCEPTS = 3
FIELD_DESCRIPTION = 4


class Report(Structure):
    _fields_ = [
        ("size", c_size_t),
        ("iterations", c_uint64),
        ("cost", c_double),
        ("change", c_double),
        ("work", c_double),
        ("step_seconds", c_double),
        ("total_seconds", c_double),
        ("views", c_uint64),
        ("zero_rays", c_uint64),
        ("unusable_rays", c_uint64),
        ("misfit", c_double),
    ]


class Frame(Structure):
    _fields_ = [
        ("size", c_size_t),
        ("role", c_int32),
        ("view", c_size_t),
        ("angle", c_double),
        ("vectors", c_void_p),
        ("vectors_length", c_size_t),
        ("row_stride", c_size_t),
        ("exposure", c_double),
    ]


class OptionInfo(Structure):
    _fields_ = [
        ("size", c_size_t),
        ("scope", c_int32),
        ("is_number", c_int32),
        ("least", c_double),
        ("most", c_double),
    ]


ProgressCallback = CFUNCTYPE(c_int32, c_double, c_void_p)
WarningCallback = CFUNCTYPE(None, c_char_p, c_void_p)

# The result, and then the parameters.
FUNCTIONS: dict[str, list[Any]] = {
    "tomostep_last_error": [c_char_p],
    "tomostep_version": [c_int32, c_void_p, c_void_p, c_void_p],
    "tomostep_geometry_create": [c_int32, c_void_p, c_size_t, c_size_t, c_size_t, c_void_p],
    "tomostep_geometry_create_from_vectors": [c_int32, c_void_p, c_size_t, c_size_t, c_size_t, c_void_p],
    "tomostep_geometry_set_shifts": [c_int32, c_void_p, c_void_p, c_size_t],
    "tomostep_geometry_create_optical": [c_int32, c_void_p, c_size_t, c_void_p, c_size_t, c_void_p],
    "tomostep_geometry_create_from_data": [c_int32, c_void_p, c_void_p],
    "tomostep_geometry_get_shape": [c_int32, c_void_p, c_void_p, c_void_p, c_void_p],
    "tomostep_geometry_destroy": [c_int32, c_void_p],
    "tomostep_data_create": [c_int32, c_void_p],
    "tomostep_data_open": [c_int32, c_void_p, c_char_p],
    "tomostep_data_inspect": [c_int32, c_void_p, c_char_p, c_char_p, c_size_t, c_void_p],
    "tomostep_data_set_frames": [c_int32, c_void_p, c_int32, c_void_p, c_size_t, c_int32, c_size_t, c_size_t, c_size_t],
    "tomostep_data_set_optical": [c_int32, c_void_p, c_void_p, c_void_p, c_size_t],
    "tomostep_data_set_optical_reference": [c_int32, c_void_p, c_void_p, c_void_p, c_size_t],
    "tomostep_data_destroy": [c_int32, c_void_p],
    "tomostep_session_create": [c_int32, c_void_p, c_void_p, c_void_p],
    "tomostep_session_get_memory": [c_int32, c_void_p, c_void_p],
    "tomostep_session_get_shape": [c_int32, c_void_p, c_void_p, c_void_p, c_void_p],
    "tomostep_session_prepare": [c_int32, c_void_p],
    "tomostep_session_prepare_with_progress": [c_int32, c_void_p, ProgressCallback, c_void_p],
    "tomostep_session_step": [c_int32, c_void_p, c_double],
    "tomostep_session_get_report": [c_int32, c_void_p, c_void_p],
    "tomostep_session_cancel": [c_int32, c_void_p],
    "tomostep_session_reset": [c_int32, c_void_p, c_int32],
    "tomostep_session_replace_scan": [c_int32, c_void_p, c_void_p, c_void_p, c_int32],
    "tomostep_session_destroy": [c_int32, c_void_p],
    "tomostep_geometry_set_number": [c_int32, c_void_p, c_int32, c_double],
    "tomostep_geometry_set_text": [c_int32, c_void_p, c_int32, c_char_p],
    "tomostep_geometry_get_number": [c_int32, c_void_p, c_int32, c_void_p],
    "tomostep_geometry_get_text": [c_int32, c_void_p, c_int32, c_char_p, c_size_t, c_void_p],
    "tomostep_data_set_number": [c_int32, c_void_p, c_int32, c_double],
    "tomostep_data_set_text": [c_int32, c_void_p, c_int32, c_char_p],
    "tomostep_data_get_number": [c_int32, c_void_p, c_int32, c_void_p],
    "tomostep_data_get_text": [c_int32, c_void_p, c_int32, c_char_p, c_size_t, c_void_p],
    "tomostep_session_set_number": [c_int32, c_void_p, c_int32, c_double],
    "tomostep_session_set_text": [c_int32, c_void_p, c_int32, c_char_p],
    "tomostep_session_get_number": [c_int32, c_void_p, c_int32, c_void_p],
    "tomostep_session_get_text": [c_int32, c_void_p, c_int32, c_char_p, c_size_t, c_void_p],
    "tomostep_session_get_image": [c_int32, c_void_p, c_void_p, c_size_t],
    "tomostep_session_set_image": [c_int32, c_void_p, c_void_p, c_size_t],
    "tomostep_session_set_proximal_image": [c_int32, c_void_p, c_void_p, c_size_t],
    "tomostep_session_get_labels": [c_int32, c_void_p, c_void_p, c_size_t],
    "tomostep_session_get_projection_shape": [c_int32, c_void_p, c_void_p, c_void_p, c_void_p],
    "tomostep_session_project": [c_int32, c_void_p, c_void_p, c_size_t, c_void_p, c_size_t],
    "tomostep_session_back_project": [c_int32, c_void_p, c_void_p, c_size_t, c_void_p, c_size_t],
    "tomostep_session_get_plane": [c_int32, c_void_p, c_int32, c_size_t, c_void_p, c_size_t],
    "tomostep_session_get_plane_uint16": [c_int32, c_void_p, c_int32, c_size_t, c_double, c_double, c_void_p, c_size_t],
    "tomostep_session_get_image_uint16": [c_int32, c_void_p, c_double, c_double, c_void_p, c_size_t],
    "tomostep_data_on_warning": [c_int32, c_void_p, WarningCallback, c_void_p],
    "tomostep_session_on_warning": [c_int32, c_void_p, WarningCallback, c_void_p],
    "tomostep_data_take_warning": [c_int32, c_void_p, c_char_p, c_size_t, c_void_p],
    "tomostep_session_take_warning": [c_int32, c_void_p, c_char_p, c_size_t, c_void_p],
    "tomostep_last_error_kind": [c_char_p],
    "tomostep_last_error_options": [c_char_p],
    "tomostep_data_count_findings": [c_int32, c_void_p, c_void_p],
    "tomostep_data_get_finding": [c_int32, c_void_p, c_size_t, c_int32, c_char_p, c_size_t, c_void_p],
    "tomostep_session_count_findings": [c_int32, c_void_p, c_void_p],
    "tomostep_session_get_finding": [c_int32, c_void_p, c_size_t, c_int32, c_char_p, c_size_t, c_void_p],
    "tomostep_session_push_view": [c_int32, c_void_p, c_size_t, c_double, c_void_p, c_size_t, c_int32],
    "tomostep_session_push_views": [c_int32, c_void_p, c_void_p, c_void_p, c_size_t, c_void_p, c_size_t, c_int32],
    "tomostep_session_push_flat": [c_int32, c_void_p, c_void_p, c_size_t, c_int32],
    "tomostep_session_push_dark": [c_int32, c_void_p, c_void_p, c_size_t, c_int32],
    "tomostep_session_push_frame": [c_int32, c_void_p, c_void_p, c_void_p, c_size_t, c_int32],
    "tomostep_session_withdraw_view": [c_int32, c_void_p, c_size_t],
    "tomostep_session_count_pending_views": [c_int32, c_void_p, c_void_p],
    "tomostep_session_wait": [c_int32, c_void_p, c_double],
    "tomostep_session_finish": [c_int32, c_void_p],
    "tomostep_data_follow": [c_int32, c_void_p, c_char_p],
    "tomostep_data_poll": [c_int32, c_void_p, c_void_p, c_void_p],
    "tomostep_session_set_metadata": [c_int32, c_void_p, c_char_p, c_char_p],
    "tomostep_session_save": [c_int32, c_void_p, c_char_p],
    "tomostep_session_reconstruct_to": [c_int32, c_void_p, c_char_p, ProgressCallback, c_void_p],
    "tomostep_session_save_checkpoint": [c_int32, c_void_p, c_char_p],
    "tomostep_session_restore_checkpoint": [c_int32, c_void_p, c_char_p],
    "tomostep_option_count": [c_int32, c_void_p],
    "tomostep_option_at": [c_int32, c_size_t, c_void_p],
    "tomostep_option_find": [c_int32, c_char_p, c_void_p],
    "tomostep_option_get_info": [c_int32, c_int32, c_void_p],
    "tomostep_option_get_text": [c_int32, c_int32, c_int32, c_char_p, c_size_t, c_void_p],
}
