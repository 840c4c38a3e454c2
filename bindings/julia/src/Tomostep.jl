"""
Statistical tomographic reconstruction.

Scans are `(channel, row, view)` and images `(row, column, slice)`. Angles are in radians.
"""
module Tomostep

export Data, Geometry, Session, TomostepError
export reconstruct, prepare!, step!, run!, image, report

include("Raw.jl")
include("handles.jl")
include("data.jl")
include("session.jl")
include("live.jl")

"""
    reconstruct(path; options...)
    reconstruct(counts, angles; flats, darks, options...)

The volume of a scan in a file or in an array. Options are those of `Tomostep.options()`.
"""
function reconstruct(path::AbstractString; options...)
    # Vectors stand in for the file's angles, and are read with it.
    vectors = filter(option -> option.first == :vectors_from, collect(options))
    data = Data(path; taken_by(Raw.SCOPE_DATA, options)..., vectors...)
    return solve(Geometry(data; taken_by(Raw.SCOPE_GEOMETRY, options)...), data, options)
end

function reconstruct(
    counts::AbstractArray{<:Real, 3},
    angles::AbstractVector{<:Real};
    flats::AbstractArray{<:Real},
    darks::Union{AbstractArray{<:Real}, Nothing} = nothing,
    options...,
)
    data = Data(; taken_by(Raw.SCOPE_DATA, options)...)
    set_frames!(data, :counts, counts)
    set_frames!(data, :flats, flats)
    darks === nothing || set_frames!(data, :darks, darks)
    geometry = Geometry(angles, size(counts)[1:2]; taken_by(Raw.SCOPE_GEOMETRY, options)...)
    return solve(geometry, data, options)
end

function solve(geometry, data, options)
    session = Session(geometry, data; taken_by(Raw.SCOPE_SESSION, options)...)
    try
        run!(prepare!(session))
        return image(session)
    finally
        foreach(close, (session, geometry, data))
    end
end

end
