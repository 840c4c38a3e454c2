# Made from tomostep.h by `make generate`.

module Raw

library = if Sys.iswindows()
    "tomostep.dll"
elseif Sys.isapple()
    "libtomostep.dylib"
else
    "libtomostep.so.0"
end

# Read at each load: a precompiled package would keep the first path that it saw.
__init__() = global library = get(ENV, "TOMOSTEP_LIBRARY", library)

const OK = 0
const CONVERGED = 1
const ITERATION_LIMIT = 2
const CANCELLED = 3
const TIME_UP = 4
const WAITING = 5
const COMPLETE = 6
const ERROR_ARGUMENT = -1
const ERROR_HANDLE = -2
const ERROR_BUSY = -3
const ERROR_STATE = -4
const ERROR_MEMORY = -5
const ERROR_FILE = -6
const ERROR_DATA = -7
const ERROR_UNSUPPORTED = -8
const ERROR_INTERNAL = -9
const UINT8 = 1
const UINT16 = 2
const UINT32 = 3
const INT8 = 4
const INT16 = 5
const INT32 = 6
const FLOAT32 = 7
const FLOAT64 = 8
const ROLE_COUNTS = 1
const ROLE_FLATS = 2
const ROLE_DARKS = 3
const ROLE_BACKGROUND = 4
const ROLE_LINE_INTEGRALS = 5
const ROLE_WEIGHTS = 6
const ROLE_BAD_PIXELS = 7
const AXIS_SLICE = 0
const AXIS_ROW = 1
const AXIS_COLUMN = 2
const FINDING_KIND = 1
const FINDING_MESSAGE = 2
const FINDING_OPTIONS = 3
const SCOPE_GEOMETRY = 1
const SCOPE_DATA = 2
const SCOPE_SESSION = 3
const FIELD_NAME = 1
const FIELD_DEFAULT = 2
const FIELD_ACCEPTS = 3
const FIELD_DESCRIPTION = 4

struct Report
    size::Csize_t
    iterations::UInt64
    cost::Cdouble
    change::Cdouble
    work::Cdouble
    step_seconds::Cdouble
    total_seconds::Cdouble
    views::UInt64
    zero_rays::UInt64
    unusable_rays::UInt64
    misfit::Cdouble
end

struct Frame
    size::Csize_t
    role::Int32
    view::Csize_t
    angle::Cdouble
    vectors::Ptr{Cdouble}
    vectors_length::Csize_t
    row_stride::Csize_t
    exposure::Cdouble
end

struct OptionInfo
    size::Csize_t
    scope::Int32
    is_number::Int32
    least::Cdouble
    most::Cdouble
end

last_error() =
    @ccall library.tomostep_last_error()::Ptr{UInt8}

version(major, minor, patch) =
    @ccall library.tomostep_version(major::Ptr{Int32}, minor::Ptr{Int32}, patch::Ptr{Int32})::Int32

geometry_create(angles, views, rows, channels, geometry) =
    @ccall library.tomostep_geometry_create(angles::Ptr{Cdouble}, views::Csize_t, rows::Csize_t, channels::Csize_t, geometry::Ptr{Ptr{Cvoid}})::Int32

geometry_create_from_vectors(vectors, length, rows, channels, geometry) =
    @ccall library.tomostep_geometry_create_from_vectors(vectors::Ptr{Cdouble}, length::Csize_t, rows::Csize_t, channels::Csize_t, geometry::Ptr{Ptr{Cvoid}})::Int32

geometry_set_shifts(geometry, shifts, length) =
    @ccall library.tomostep_geometry_set_shifts(geometry::Ptr{Cvoid}, shifts::Ptr{Cdouble}, length::Csize_t)::Int32

geometry_create_optical(sources, sources_length, detectors, detectors_length, geometry) =
    @ccall library.tomostep_geometry_create_optical(sources::Ptr{Cdouble}, sources_length::Csize_t, detectors::Ptr{Cdouble}, detectors_length::Csize_t, geometry::Ptr{Ptr{Cvoid}})::Int32

geometry_create_from_data(data, geometry) =
    @ccall library.tomostep_geometry_create_from_data(data::Ptr{Cvoid}, geometry::Ptr{Ptr{Cvoid}})::Int32

geometry_get_shape(geometry, views, rows, channels) =
    @ccall library.tomostep_geometry_get_shape(geometry::Ptr{Cvoid}, views::Ptr{Csize_t}, rows::Ptr{Csize_t}, channels::Ptr{Csize_t})::Int32

geometry_destroy(geometry) =
    @ccall library.tomostep_geometry_destroy(geometry::Ptr{Cvoid})::Int32

data_create(data) =
    @ccall library.tomostep_data_create(data::Ptr{Ptr{Cvoid}})::Int32

data_open(data, path) =
    @ccall library.tomostep_data_open(data::Ptr{Cvoid}, path::Cstring)::Int32

data_inspect(data, path, text, capacity, length) =
    @ccall library.tomostep_data_inspect(data::Ptr{Cvoid}, path::Cstring, text::Ptr{UInt8}, capacity::Csize_t, length::Ptr{Csize_t})::Int32

data_set_frames(data, role, samples, length, sample_type, frames, rows, channels) =
    @ccall library.tomostep_data_set_frames(data::Ptr{Cvoid}, role::Int32, samples::Ptr{Cvoid}, length::Csize_t, sample_type::Int32, frames::Csize_t, rows::Csize_t, channels::Csize_t)::Int32

data_set_optical(data, amplitude, phase, length) =
    @ccall library.tomostep_data_set_optical(data::Ptr{Cvoid}, amplitude::Ptr{Cdouble}, phase::Ptr{Cdouble}, length::Csize_t)::Int32

data_set_optical_reference(data, amplitude, phase, length) =
    @ccall library.tomostep_data_set_optical_reference(data::Ptr{Cvoid}, amplitude::Ptr{Cdouble}, phase::Ptr{Cdouble}, length::Csize_t)::Int32

data_destroy(data) =
    @ccall library.tomostep_data_destroy(data::Ptr{Cvoid})::Int32

session_create(geometry, data, session) =
    @ccall library.tomostep_session_create(geometry::Ptr{Cvoid}, data::Ptr{Cvoid}, session::Ptr{Ptr{Cvoid}})::Int32

session_get_memory(session, bytes) =
    @ccall library.tomostep_session_get_memory(session::Ptr{Cvoid}, bytes::Ptr{UInt64})::Int32

session_get_shape(session, slices, rows, columns) =
    @ccall library.tomostep_session_get_shape(session::Ptr{Cvoid}, slices::Ptr{Csize_t}, rows::Ptr{Csize_t}, columns::Ptr{Csize_t})::Int32

session_prepare(session) =
    @ccall library.tomostep_session_prepare(session::Ptr{Cvoid})::Int32

session_prepare_with_progress(session, progress, context) =
    @ccall library.tomostep_session_prepare_with_progress(session::Ptr{Cvoid}, progress::Ptr{Cvoid}, context::Ptr{Cvoid})::Int32

session_step(session, seconds) =
    @ccall library.tomostep_session_step(session::Ptr{Cvoid}, seconds::Cdouble)::Int32

session_get_report(session, report) =
    @ccall library.tomostep_session_get_report(session::Ptr{Cvoid}, report::Ptr{Report})::Int32

session_cancel(session) =
    @ccall library.tomostep_session_cancel(session::Ptr{Cvoid})::Int32

session_reset(session, keep_image) =
    @ccall library.tomostep_session_reset(session::Ptr{Cvoid}, keep_image::Int32)::Int32

session_replace_scan(session, geometry, data, keep_image) =
    @ccall library.tomostep_session_replace_scan(session::Ptr{Cvoid}, geometry::Ptr{Cvoid}, data::Ptr{Cvoid}, keep_image::Int32)::Int32

session_destroy(session) =
    @ccall library.tomostep_session_destroy(session::Ptr{Cvoid})::Int32

geometry_set_number(geometry, key, value) =
    @ccall library.tomostep_geometry_set_number(geometry::Ptr{Cvoid}, key::Int32, value::Cdouble)::Int32

geometry_set_text(geometry, key, text) =
    @ccall library.tomostep_geometry_set_text(geometry::Ptr{Cvoid}, key::Int32, text::Ptr{UInt8})::Int32

geometry_get_number(geometry, key, value) =
    @ccall library.tomostep_geometry_get_number(geometry::Ptr{Cvoid}, key::Int32, value::Ptr{Cdouble})::Int32

geometry_get_text(geometry, key, text, capacity, length) =
    @ccall library.tomostep_geometry_get_text(geometry::Ptr{Cvoid}, key::Int32, text::Ptr{UInt8}, capacity::Csize_t, length::Ptr{Csize_t})::Int32

data_set_number(data, key, value) =
    @ccall library.tomostep_data_set_number(data::Ptr{Cvoid}, key::Int32, value::Cdouble)::Int32

data_set_text(data, key, text) =
    @ccall library.tomostep_data_set_text(data::Ptr{Cvoid}, key::Int32, text::Ptr{UInt8})::Int32

data_get_number(data, key, value) =
    @ccall library.tomostep_data_get_number(data::Ptr{Cvoid}, key::Int32, value::Ptr{Cdouble})::Int32

data_get_text(data, key, text, capacity, length) =
    @ccall library.tomostep_data_get_text(data::Ptr{Cvoid}, key::Int32, text::Ptr{UInt8}, capacity::Csize_t, length::Ptr{Csize_t})::Int32

session_set_number(session, key, value) =
    @ccall library.tomostep_session_set_number(session::Ptr{Cvoid}, key::Int32, value::Cdouble)::Int32

session_set_text(session, key, text) =
    @ccall library.tomostep_session_set_text(session::Ptr{Cvoid}, key::Int32, text::Ptr{UInt8})::Int32

session_get_number(session, key, value) =
    @ccall library.tomostep_session_get_number(session::Ptr{Cvoid}, key::Int32, value::Ptr{Cdouble})::Int32

session_get_text(session, key, text, capacity, length) =
    @ccall library.tomostep_session_get_text(session::Ptr{Cvoid}, key::Int32, text::Ptr{UInt8}, capacity::Csize_t, length::Ptr{Csize_t})::Int32

session_get_image(session, image, length) =
    @ccall library.tomostep_session_get_image(session::Ptr{Cvoid}, image::Ptr{Cfloat}, length::Csize_t)::Int32

session_set_image(session, image, length) =
    @ccall library.tomostep_session_set_image(session::Ptr{Cvoid}, image::Ptr{Cfloat}, length::Csize_t)::Int32

session_set_proximal_image(session, image, length) =
    @ccall library.tomostep_session_set_proximal_image(session::Ptr{Cvoid}, image::Ptr{Cfloat}, length::Csize_t)::Int32

session_get_labels(session, labels, length) =
    @ccall library.tomostep_session_get_labels(session::Ptr{Cvoid}, labels::Ptr{UInt32}, length::Csize_t)::Int32

session_get_projection_shape(session, views, rows, channels) =
    @ccall library.tomostep_session_get_projection_shape(session::Ptr{Cvoid}, views::Ptr{Csize_t}, rows::Ptr{Csize_t}, channels::Ptr{Csize_t})::Int32

session_project(session, image, image_length, projections, projections_length) =
    @ccall library.tomostep_session_project(session::Ptr{Cvoid}, image::Ptr{Cfloat}, image_length::Csize_t, projections::Ptr{Cfloat}, projections_length::Csize_t)::Int32

session_back_project(session, projections, projections_length, image, image_length) =
    @ccall library.tomostep_session_back_project(session::Ptr{Cvoid}, projections::Ptr{Cfloat}, projections_length::Csize_t, image::Ptr{Cfloat}, image_length::Csize_t)::Int32

session_get_plane(session, axis, index, plane, length) =
    @ccall library.tomostep_session_get_plane(session::Ptr{Cvoid}, axis::Int32, index::Csize_t, plane::Ptr{Cfloat}, length::Csize_t)::Int32

session_get_plane_uint16(session, axis, index, low, high, plane, length) =
    @ccall library.tomostep_session_get_plane_uint16(session::Ptr{Cvoid}, axis::Int32, index::Csize_t, low::Cdouble, high::Cdouble, plane::Ptr{UInt16}, length::Csize_t)::Int32

session_get_image_uint16(session, low, high, image, length) =
    @ccall library.tomostep_session_get_image_uint16(session::Ptr{Cvoid}, low::Cdouble, high::Cdouble, image::Ptr{UInt16}, length::Csize_t)::Int32

data_on_warning(data, callback, context) =
    @ccall library.tomostep_data_on_warning(data::Ptr{Cvoid}, callback::Ptr{Cvoid}, context::Ptr{Cvoid})::Int32

session_on_warning(session, callback, context) =
    @ccall library.tomostep_session_on_warning(session::Ptr{Cvoid}, callback::Ptr{Cvoid}, context::Ptr{Cvoid})::Int32

data_take_warning(data, text, capacity, length) =
    @ccall library.tomostep_data_take_warning(data::Ptr{Cvoid}, text::Ptr{UInt8}, capacity::Csize_t, length::Ptr{Csize_t})::Int32

session_take_warning(session, text, capacity, length) =
    @ccall library.tomostep_session_take_warning(session::Ptr{Cvoid}, text::Ptr{UInt8}, capacity::Csize_t, length::Ptr{Csize_t})::Int32

last_error_kind() =
    @ccall library.tomostep_last_error_kind()::Ptr{UInt8}

last_error_options() =
    @ccall library.tomostep_last_error_options()::Ptr{UInt8}

data_count_findings(data, count) =
    @ccall library.tomostep_data_count_findings(data::Ptr{Cvoid}, count::Ptr{Csize_t})::Int32

data_get_finding(data, index, part, text, capacity, length) =
    @ccall library.tomostep_data_get_finding(data::Ptr{Cvoid}, index::Csize_t, part::Int32, text::Ptr{UInt8}, capacity::Csize_t, length::Ptr{Csize_t})::Int32

session_count_findings(session, count) =
    @ccall library.tomostep_session_count_findings(session::Ptr{Cvoid}, count::Ptr{Csize_t})::Int32

session_get_finding(session, index, part, text, capacity, length) =
    @ccall library.tomostep_session_get_finding(session::Ptr{Cvoid}, index::Csize_t, part::Int32, text::Ptr{UInt8}, capacity::Csize_t, length::Ptr{Csize_t})::Int32

session_push_view(session, view, angle, samples, length, sample_type) =
    @ccall library.tomostep_session_push_view(session::Ptr{Cvoid}, view::Csize_t, angle::Cdouble, samples::Ptr{Cvoid}, length::Csize_t, sample_type::Int32)::Int32

session_push_views(session, views, angles, count, samples, length, sample_type) =
    @ccall library.tomostep_session_push_views(session::Ptr{Cvoid}, views::Ptr{Csize_t}, angles::Ptr{Cdouble}, count::Csize_t, samples::Ptr{Cvoid}, length::Csize_t, sample_type::Int32)::Int32

session_push_flat(session, samples, length, sample_type) =
    @ccall library.tomostep_session_push_flat(session::Ptr{Cvoid}, samples::Ptr{Cvoid}, length::Csize_t, sample_type::Int32)::Int32

session_push_dark(session, samples, length, sample_type) =
    @ccall library.tomostep_session_push_dark(session::Ptr{Cvoid}, samples::Ptr{Cvoid}, length::Csize_t, sample_type::Int32)::Int32

session_push_frame(session, frame, samples, length, sample_type) =
    @ccall library.tomostep_session_push_frame(session::Ptr{Cvoid}, frame::Ptr{Frame}, samples::Ptr{Cvoid}, length::Csize_t, sample_type::Int32)::Int32

session_withdraw_view(session, view) =
    @ccall library.tomostep_session_withdraw_view(session::Ptr{Cvoid}, view::Csize_t)::Int32

session_count_pending_views(session, count) =
    @ccall library.tomostep_session_count_pending_views(session::Ptr{Cvoid}, count::Ptr{Csize_t})::Int32

session_wait(session, seconds) =
    @ccall library.tomostep_session_wait(session::Ptr{Cvoid}, seconds::Cdouble)::Int32

session_finish(session) =
    @ccall library.tomostep_session_finish(session::Ptr{Cvoid})::Int32

data_follow(data, path) =
    @ccall library.tomostep_data_follow(data::Ptr{Cvoid}, path::Cstring)::Int32

data_poll(data, session, views) =
    @ccall library.tomostep_data_poll(data::Ptr{Cvoid}, session::Ptr{Cvoid}, views::Ptr{Csize_t})::Int32

session_set_metadata(session, name, text) =
    @ccall library.tomostep_session_set_metadata(session::Ptr{Cvoid}, name::Cstring, text::Ptr{UInt8})::Int32

session_save(session, path) =
    @ccall library.tomostep_session_save(session::Ptr{Cvoid}, path::Cstring)::Int32

session_reconstruct_to(session, path, progress, context) =
    @ccall library.tomostep_session_reconstruct_to(session::Ptr{Cvoid}, path::Cstring, progress::Ptr{Cvoid}, context::Ptr{Cvoid})::Int32

session_save_checkpoint(session, path) =
    @ccall library.tomostep_session_save_checkpoint(session::Ptr{Cvoid}, path::Cstring)::Int32

session_restore_checkpoint(session, path) =
    @ccall library.tomostep_session_restore_checkpoint(session::Ptr{Cvoid}, path::Cstring)::Int32

option_count(count) =
    @ccall library.tomostep_option_count(count::Ptr{Csize_t})::Int32

option_at(index, key) =
    @ccall library.tomostep_option_at(index::Csize_t, key::Ptr{Int32})::Int32

option_find(name, key) =
    @ccall library.tomostep_option_find(name::Cstring, key::Ptr{Int32})::Int32

option_get_info(key, info) =
    @ccall library.tomostep_option_get_info(key::Int32, info::Ptr{OptionInfo})::Int32

option_get_text(key, field, text, capacity, length) =
    @ccall library.tomostep_option_get_text(key::Int32, field::Int32, text::Ptr{UInt8}, capacity::Csize_t, length::Ptr{Csize_t})::Int32

end
