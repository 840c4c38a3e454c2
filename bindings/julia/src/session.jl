# One reconstruction, step by step.

"Why a step returned, in the order of the status codes."
@enum Status RUNNING CONVERGED ITERATION_LIMIT CANCELLED TIME_UP WAITING

"""
    Session(geometry, [data]; options...)

Without data it is live. Iterating over a prepared session steps it, and gives a report each time.
"""
mutable struct Session <: Handle
    id::Ptr{Cvoid}
    # While the data lives, the library has no need to copy the arrays that it was lent.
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
prepare!(session::Session) = act!(Raw.session_prepare, session)

"The iterations, cost, change and time after the latest step."
report(session::Session) = sized(Raw.Report, Raw.session_get_report, session)

"From any thread, stops the step in progress, or else the next one."
cancel!(session::Session) = tell!(Raw.session_cancel, session)

"Starts a new run in the same memory."
function reset!(session::Session; keep_image::Bool = false)
    return act!(Raw.session_reset, session, keep_image)
end

"Says that no more views will come, so that the run can converge."
finish!(session::Session) = tell!(Raw.session_finish, session)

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

frame_of(session::Session, frame) = samples(dense(shaped(frame, session.frame)))

"Copies in the `(channel, row)` frame of the view with this index, counted from 1."
function push_view!(session::Session, view::Integer, angle::Real, frame)
    given = frame_of(session, frame)
    return tell!(Raw.session_push_view, session, view - 1, angle, given...)
end

function push_flat!(session::Session, frame)
    return tell!(Raw.session_push_flat, session, frame_of(session, frame)...)
end

function push_dark!(session::Session, frame)
    return tell!(Raw.session_push_dark, session, frame_of(session, frame)...)
end

"Pushes what is new in the followed file. Returns the views pushed, and whether all are in."
function poll!(data::Data, session::Session)
    views = Ref{Csize_t}(0)
    status = check(Raw.data_poll(data, session, views))
    warn(data)
    return Int(views[]), status == Raw.COMPLETE
end
