# One reconstruction, step by step.

"Why a step returned, in the order of the status codes."
@enum Status RUNNING CONVERGED ITERATION_LIMIT CANCELLED TIME_UP WAITING

"""
    Session(geometry, [data]; options...)

Without data it is live. Iterating over a prepared session steps it, and gives a report each time.
"""
mutable struct Session <: Handle
    id::Ptr{Cvoid}
    # Until prepare, living data spare the library a copy of the arrays that it was lent.
    data::Data
    frame::Tuple{Int, Int}
end

function Session(geometry::Geometry, data::Data = Data(); options...)
    id = result(Ptr{Cvoid}, Raw.session_create, geometry, data)
    return owned(Session(id, data, size(geometry)[1:2]), options)
end

function act!(call, session::Session, arguments...)
    check(call(session, arguments...))
    return warn(session)
end

"A call that may come during a step. It leaves the warnings to the stepping thread."
function tell!(call, session::Session, arguments...)
    check(call(session, arguments...))
    return session
end

"The bytes that `prepare!` will take."
memory(session::Session) = result(UInt64, Raw.session_get_memory, session)

"Starts the threads, takes all the memory, reads the data and makes the first image."
function prepare!(session::Session)
    check(Raw.session_prepare(session)) == Raw.OK && (session.data = Data())
    return warn(session)
end

mutable struct Listener
    progress::Function
    thrown::Any
end

# An exception may not pass through the library, so it waits outside.
function hear(fraction::Cdouble, listener::Listener)
    try
        return Int32(listener.progress(fraction) === false)
    catch thrown
        listener.thrown = thrown
        return Int32(1)
    end
end

"""
    prepare!(progress, session)

The same, while `progress` hears the fraction done; if it returns `false`, the session stays
unprepared. Returns `RUNNING` or `CANCELLED`.
"""
function prepare!(progress::Function, session::Session)
    listener = Listener(progress, nothing)
    callback = @cfunction(hear, Int32, (Cdouble, Ref{Listener}))
    status = GC.@preserve listener begin
        Raw.session_prepare_with_progress(session, callback, pointer_from_objref(listener))
    end
    listener.thrown === nothing || throw(listener.thrown)
    check(status) == Raw.OK && (session.data = Data())
    warn(session)
    return Status(status)
end

"The iterations, cost, change and time after the latest step."
report(session::Session) = sized(Raw.Report, Raw.session_get_report, session)

"From any thread, stops the step in progress, or else the next one."
cancel!(session::Session) = tell!(Raw.session_cancel, session)

"Starts a new run in the same memory."
function reset!(session::Session; keep_image::Bool = false)
    return act!(Raw.session_reset, session, keep_image)
end

"Reads another scan of the same shape into a prepared session, and resets it."
function replace_scan!(
    session::Session,
    geometry::Geometry,
    data::Data;
    keep_image::Bool = false,
)
    return act!(Raw.session_replace_scan, session, geometry, data, keep_image)
end

"Has every saved volume carry a text under a name. Empty text removes the name."
function set_metadata!(session::Session, name, value)
    '\0' in string(value) && throw(ArgumentError("metadata may hold no null character"))
    return tell!(Raw.session_set_metadata, session, string(name), string(value))
end

"Writes the image and every option that made it, as NeXus or, by its name, TIFF."
save(session::Session, path) = act!(Raw.session_save, session, path)

"In place of `prepare!`: solves a scan of any size into a file, and returns a `Status`."
function reconstruct_to(session::Session, path)
    status = Status(check(Raw.session_reconstruct_to(session, path, C_NULL, C_NULL)))
    warn(session)
    return status
end

save_checkpoint(session::Session, path) = act!(Raw.session_save_checkpoint, session, path)

function restore_checkpoint!(session::Session, path)
    return act!(Raw.session_restore_checkpoint, session, path)
end

"Runs one iteration, or as much of it as fits in `seconds`, and returns a `Status`."
function step!(session::Session, seconds::Real)
    status = Status(check(Raw.session_step(session, seconds)))
    warn(session)
    return status
end

function step!(session::Session)
    # Ctrl-C and the collector get their turn only between calls.
    status = TIME_UP
    while status == TIME_UP
        status = step!(session, 0.25)
    end
    return status
end

"Steps until there is a reason to stop, and returns it."
function run!(session::Session)
    status = RUNNING
    while status == RUNNING
        status = step!(session)
    end
    return status
end

function Base.iterate(session::Session, status::Status = RUNNING)
    status == RUNNING || return nothing
    before = report(session).iterations
    status = step!(session)
    after = report(session)
    return after.iterations > before ? (after, status) : iterate(session, status)
end

Base.IteratorSize(::Type{Session}) = Base.SizeUnknown()
Base.eltype(::Type{Session}) = Raw.Report

"Swaps rows and columns without copying: the library keeps each row of an image together."
upright(array) = PermutedDimsArray(array, (2, 1, 3))

function filled(::Type{T}, shape, call, session::Session, arguments...) where {T}
    out = Array{T}(undef, sides(shape, session))
    check(call(session, arguments..., out, length(out)))
    return out
end

function shaped(array, expected)
    found = ntuple(axis -> size(array, axis), length(expected))
    found == expected ||
        throw(DimensionMismatch("expected the size $expected, not $(size(array))"))
    return reshape(array, expected)
end

"The arguments `image, length`."
function pixels(session::Session, volume)
    columns, rows, slices = sides(Raw.session_get_shape, session)
    array = Array{Float32}(upright(shaped(volume, (rows, columns, slices))))
    return array, length(array)
end

"The present image, as `(row, column, slice)`."
function image(session::Session)
    return upright(filled(Float32, Raw.session_get_shape, Raw.session_get_image, session))
end

"The same from any thread, as `UInt16` with the window's two values as 0 and 65535."
function image(session::Session, window::Tuple{Real, Real})
    call = Raw.session_get_image_uint16
    return upright(filled(UInt16, Raw.session_get_shape, call, session, window...))
end

"""
    plane(session, dim, index, [window])

`selectdim(image(session), dim, index)` from any thread, even during a step; `UInt16` in a window.
"""
function plane(session::Session, dim::Integer, index::Integer, window = nothing)
    dim in 1:3 && index >= 1 ||
        throw(ArgumentError("there is no plane $index along dimension $dim"))
    columns, rows, slices = sides(Raw.session_get_shape, session)
    axis = (Raw.AXIS_ROW, Raw.AXIS_COLUMN, Raw.AXIS_SLICE)[dim]
    shape = ((columns, slices), (rows, slices), (columns, rows))[dim]
    out = Matrix{window === nothing ? Float32 : UInt16}(undef, shape)
    call = window === nothing ? Raw.session_get_plane : Raw.session_get_plane_uint16
    check(call(session, axis, index - 1, something(window, ())..., out, length(out)))
    return dim == 3 ? permutedims(out) : out
end

"Each voxel's segment (`sbo`) or the index of its density (`segment`), from 1."
function labels(session::Session)
    from_zero = filled(UInt32, Raw.session_get_shape, Raw.session_get_labels, session)
    return upright(from_zero .+ UInt32(1))
end

"Replaces the image, and starts the run again from it."
function set_image!(session::Session, volume)
    return act!(Raw.session_set_image, session, pixels(session, volume)...)
end

"Sets the image toward which the option `proximal_weight` pulls."
function set_proximal_image!(session::Session, volume)
    return act!(Raw.session_set_proximal_image, session, pixels(session, volume)...)
end

"An image's line integrals, as `(channel, row, view)`."
function project(session::Session, volume)
    shape = Raw.session_get_projection_shape
    return filled(Float32, shape, Raw.session_project, session, pixels(session, volume)...)
end

"The exact adjoint of `project`."
function back_project(session::Session, projections)
    expected = sides(Raw.session_get_projection_shape, session)
    array = convert(Array{Float32}, shaped(projections, expected))
    shape, call = Raw.session_get_shape, Raw.session_back_project
    return upright(filled(Float32, shape, call, session, array, length(array)))
end
