# Errors, options, and what the three objects share.

"A warning or a refusal. `options` mend it, and can be passed on as keywords."
struct Finding
    kind::Symbol
    message::String
    options::Dict{Symbol, String}
end

function Finding(kind::String, message::String, lines::String)
    pairs = [split(line, '\t'; limit = 2) for line in split(lines, '\n'; keepempty = false)]
    options = Dict{Symbol, String}(Symbol(replace(name, '-' => '_')) => value for (name, value) in pairs)
    return Finding(Symbol(kind), message, options)
end

"A failed call, with the library's message, its negative status code and its `Finding`."
struct TomostepError <: Exception
    status::Int32
    message::String
    finding::Finding
end

TomostepError(status, message) = TomostepError(status, message, Finding("other", String(message), ""))

Base.showerror(io::IO, error::TomostepError) = print(io, "TomostepError: ", error.message)

function check(status::Int32)
    status >= 0 && return status
    parts = (Raw.last_error_kind(), Raw.last_error(), Raw.last_error_options())
    # fatou-ignore discouraged-function: the texts last until this thread's next failure
    finding = Finding(map(part -> unsafe_string(part), parts)...)
    return throw(TomostepError(status, finding.message, finding))
end

"Calls a function whose last argument is a place for its result."
function result(::Type{T}, call, arguments...) where {T}
    place = Ref{T}()
    check(call(arguments..., place))
    return place[]
end

"Calls a function that ends in `text, capacity, length`."
function text(call, arguments...)
    count = result(Csize_t, call, arguments..., C_NULL, 0)
    count == 0 && return ""
    bytes = zeros(UInt8, count + 1)
    check(call(arguments..., bytes, count + 1, C_NULL))
    return String(bytes[1:count])
end

"Calls a function that fills in a struct which starts with its own size."
function sized(::Type{T}, call, argument) where {T}
    place = Ref(T(sizeof(T), zeros(Int, fieldcount(T) - 1)...))
    check(call(argument, place))
    return place[]
end

"Calls a function that gives a C array's shape, and returns the size of the same memory in Julia."
function sides(call, handle)
    places = ntuple(_ -> Ref{Csize_t}(0), 3)
    check(call(handle, places...))
    return map(place -> Int(place[]), reverse(places))
end

key(name) = result(Int32, Raw.option_find, replace(string(name), '_' => '-'))
info(name) = sized(Raw.OptionInfo, Raw.option_get_info, key(name))
taken_by(scope, options) = [
    name => value
    for (name, value) in options
    if info(name).scope == scope
]

"The library's option table: each name, with its default, what it accepts and what it means."
function options()
    return map(0:(Int(result(Csize_t, Raw.option_count)) - 1)) do index
        option = result(Int32, Raw.option_at, index)
        field(which) = text(Raw.option_get_text, option, which)
        (
            name = Symbol(replace(field(Raw.FIELD_NAME), '-' => '_')),
            default = field(Raw.FIELD_DEFAULT),
            accepts = field(Raw.FIELD_ACCEPTS),
            description = field(Raw.FIELD_DESCRIPTION),
        )
    end
end

"The version of the library that is loaded."
function version()
    parts = ntuple(_ -> Ref{Int32}(0), 3)
    check(Raw.version(parts...))
    return VersionNumber(map(getindex, parts)...)
end

abstract type Handle end

# ccall keeps the object, and so its handle, alive for the length of the call.
Base.cconvert(::Type{Ptr{Cvoid}}, object::Handle) = object
Base.unsafe_convert(::Type{Ptr{Cvoid}}, object::Handle) = object.id

"The raw function of this name for the object's kind."
function raw(object::Handle, name)
    return getfield(Raw, Symbol(lowercase(string(nameof(typeof(object)))), :_, name))
end

function owned(object::Handle, options)
    destroy = raw(object, :destroy)
    finalizer(dead -> destroy(dead.id), object)
    for (name, value) in options
        object[name] = value
    end
    return object
end

"Destroys the handle now, rather than when it is collected."
function Base.close(object::Handle)
    object.id == C_NULL || check(raw(object, :destroy)(object))
    object.id = C_NULL
    return nothing
end

spell(::Nothing) = "auto"
spell(values::Union{AbstractVector, Tuple}) = join(Float64.(values), ',')
spell(value) = string(value)

"`object[:pixel_size] = 0.5` sets an option; `nothing` restores its default."
function Base.setindex!(object::Handle, value, name::Symbol)
    if value isa Real && info(name).is_number == 1
        check(raw(object, :set_number)(object, key(name), value))
    else
        check(raw(object, :set_text)(object, key(name), spell(value)))
    end
    return object
end

"An option's value, or `nothing` if it is automatic and nothing has been chosen."
function Base.getindex(object::Handle, name::Symbol)
    value = text(raw(object, :get_text), object, key(name))
    value == "auto" && return nothing
    info(name).is_number == 1 || return value
    value in ("on", "off") && return value == "on"
    return result(Cdouble, raw(object, :get_number), object, key(name))
end

function warn(object::Handle)
    while true
        message = text(raw(object, :take_warning), object)
        isempty(message) && return object
        @warn message
    end
end

"Every warning of data or a session so far, as a `Finding`."
function findings(object::Handle)
    count = Int(result(Csize_t, raw(object, :count_findings), object))
    parts = (Raw.FINDING_KIND, Raw.FINDING_MESSAGE, Raw.FINDING_OPTIONS)
    texts(index) = map(part -> text(raw(object, :get_finding), object, index - 1, part), parts)
    return Finding[Finding(texts(index)...) for index in 1:count]
end
