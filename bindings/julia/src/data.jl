# What a session is made from: data and a geometry.

const SAMPLE_TYPES = Dict(
    UInt8 => Raw.UINT8,
    UInt16 => Raw.UINT16,
    UInt32 => Raw.UINT32,
    Int8 => Raw.INT8,
    Int16 => Raw.INT16,
    Int32 => Raw.INT32,
    Float32 => Raw.FLOAT32,
    Float64 => Raw.FLOAT64,
)

"An array that the library can read, copied only if it is not one already."
function dense(values::AbstractArray{T}) where {T <: Real}
    return convert(Array{haskey(SAMPLE_TYPES, T) ? T : Float32}, values)
end

"The arguments `samples, length, sample_type`."
samples(array::Array) = (array, length(array), SAMPLE_TYPES[eltype(array)])

"""
    Data([path]; options...)

Measurements, from a file or from `set_frames!`. Left empty, it makes a live session.
"""
mutable struct Data <: Handle
    id::Ptr{Cvoid}
    lent::Dict{Symbol, Array}
end

function Data(; options...)
    return owned(Data(result(Ptr{Cvoid}, Raw.data_create), Dict{Symbol, Array}()), options)
end

function Data(path::AbstractString; options...)
    data = Data(; options...)
    check(Raw.data_open(data, path))
    return warn(data)
end

"""
Lends `(channel, row, frame)` samples, which must not change until sessions are prepared. The role
is `:counts`, `:flats`, `:darks`, `:background`, `:line_integrals`, `:weights` or `:bad_pixels`.
"""
function set_frames!(data::Data, role::Symbol, frames::AbstractArray{<:Real})
    role in (:counts, :flats, :darks, :background, :line_integrals, :weights, :bad_pixels) ||
        throw(ArgumentError("$role is not a role, such as :counts"))
    array = dense(frames)
    code = getfield(Raw, Symbol(:ROLE_, uppercase(string(role))))
    channels, rows, count = size(array, 1), size(array, 2), size(array, 3)
    check(Raw.data_set_frames(data, code, samples(array)..., count, rows, channels))
    data.lent[role] = array
    return data
end

"Copies `(detector, source)` measurements, or with `reference` those of a uniform medium."
function set_optical!(data::Data, amplitude, phase; reference::Bool = false)
    size(amplitude) == size(phase) ||
        throw(DimensionMismatch("each amplitude needs a phase"))
    call = reference ? Raw.data_set_optical_reference : Raw.data_set_optical
    check(call(data, Array{Float64}(amplitude), Array{Float64}(phase), length(phase)))
    return data
end

"What a file holds, what is missing and which option supplies it."
inspect(data::Data, path::AbstractString) = text(Raw.data_inspect, data, path)

"Follows an HDF5 file that is still being written; `poll!` pushes what is new."
function follow!(data::Data, path::AbstractString)
    check(Raw.data_follow(data, path))
    return warn(data)
end

"""
    Geometry(angles, (channels, rows); options...)
    Geometry(vectors, (channels, rows); options...)
    Geometry(data; options...)
    Geometry(sources, detectors; options...)

A scanner, from angles or from a column of twelve numbers for each view; what the data's file
describes; or optical, with a column of `[x, y]` for each optode.
"""
mutable struct Geometry <: Handle
    id::Ptr{Cvoid}

    function Geometry(options, create::Function, arguments...)
        return owned(new(result(Ptr{Cvoid}, create, arguments...)), options)
    end
end

function Geometry(
    angles::AbstractVector{<:Real},
    detector::Tuple{Integer, Integer};
    options...,
)
    channels, rows = detector
    radians = Vector{Float64}(angles)
    return Geometry(options, Raw.geometry_create, radians, length(radians), rows, channels)
end

function Geometry(
    vectors::AbstractMatrix{<:Real},
    detector::Tuple{Integer, Integer};
    options...,
)
    size(vectors, 1) == 12 || throw(DimensionMismatch("vectors need 12 rows"))
    channels, rows = detector
    numbers, create = Matrix{Float64}(vectors), Raw.geometry_create_from_vectors
    return Geometry(options, create, numbers, length(numbers), rows, channels)
end

Geometry(data::Data; options...) = Geometry(options, Raw.geometry_create_from_data, data)

function Geometry(
    sources::AbstractMatrix{<:Real},
    detectors::AbstractMatrix{<:Real};
    options...,
)
    size(sources, 1) == size(detectors, 1) == 2 ||
        throw(DimensionMismatch("optodes need 2 rows"))
    from, to = Matrix{Float64}(sources), Matrix{Float64}(detectors)
    return Geometry(
        options,
        Raw.geometry_create_optical,
        from,
        length(from),
        to,
        length(to),
    )
end

Base.size(geometry::Geometry) = sides(Raw.geometry_get_shape, geometry)

"Moves the object's shadow in each view, by a column of `[channels, rows]` for each."
function set_shifts!(geometry::Geometry, shifts::AbstractMatrix{<:Real})
    size(shifts, 1) == 2 || throw(DimensionMismatch("shifts need 2 rows"))
    check(Raw.geometry_set_shifts(geometry, Matrix{Float64}(shifts), length(shifts)))
    return geometry
end
