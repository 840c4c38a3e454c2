# Frames that arrive while a session runs. All of these may come during a step.

"The arguments `samples, length, sample_type`, and the row stride. A crop is not copied."
function strided(session::Session, frame)
    channels, rows = session.frame
    is_crop = frame isa StridedMatrix && size(frame) == session.frame
    if is_crop && haskey(SAMPLE_TYPES, eltype(frame)) && stride(frame, 1) == 1
        pitch = stride(frame, 2)
        count = (rows - 1) * pitch + channels
        pitch > channels && return (frame, count, SAMPLE_TYPES[eltype(frame)]), pitch
    end
    return samples(dense(shaped(frame, session.frame))), 0
end

function push_frame!(session::Session, role, view, position, frame, exposure)
    exposure == 0 && throw(ArgumentError("an exposure must be above 0"))
    (array, count, type), pitch = strided(session, frame)
    angle, vectors = position isa Real ? (position, Float64[]) : (0, Vector{Float64}(position))
    GC.@preserve array vectors begin
        pose = (pointer(vectors), length(vectors))
        about = Raw.Frame(sizeof(Raw.Frame), role, view, angle, pose..., pitch, something(exposure, 0))
        tell!(Raw.session_push_frame, session, Ref(about), pointer(array), count, type)
    end
    return session
end

"""
Copies in the `(channel, row)` frame of the view with this index, counted from 1. In a geometry made
from vectors, `angle` may be the view's twelve numbers. `exposure` is a time or a monitor count, in
one unit for views and flats.
"""
function push_view!(session::Session, view::Integer, angle, frame; exposure = nothing)
    return push_frame!(session, Raw.ROLE_COUNTS, view - 1, angle, frame, exposure)
end

function push_flat!(session::Session, frame; exposure = nothing)
    return push_frame!(session, Raw.ROLE_FLATS, 0, 0, frame, exposure)
end

push_dark!(session::Session, frame) = push_frame!(session, Raw.ROLE_DARKS, 0, 0, frame, nothing)

"Takes a view back, as if it had never been pushed."
function withdraw_view!(session::Session, view::Integer)
    return tell!(Raw.session_withdraw_view, session, view - 1)
end

"The views that have been pushed and that the image does not show yet."
function pending_views(session::Session)
    return Int(result(Csize_t, Raw.session_count_pending_views, session))
end

"Sleeps until a step would have something to do. Gives `false` if the time runs out first."
function wait_for_work(session::Session, seconds::Real)
    finish = time() + seconds
    # Other tasks and the collector get their turn only between calls.
    while check(Raw.session_wait(session, min(seconds, 0.005))) != Raw.OK
        seconds = finish - time()
        seconds > 0 || return false
        GC.safepoint()
        yield()
    end
    return true
end

"Says that no more views will come, so that the run can converge."
finish!(session::Session) = tell!(Raw.session_finish, session)

"Pushes what is new in the followed file. Returns the views pushed, and whether all are in."
function poll!(data::Data, session::Session)
    views = Ref{Csize_t}(0)
    status = check(Raw.data_poll(data, session, views))
    warn(data)
    return Int(views[]), status == Raw.COMPLETE
end
