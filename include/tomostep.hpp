// tomostep for C++11: the handles of tomostep.h as objects that clean up, and errors as exceptions.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
//     tomostep::Volume volume = tomostep::reconstruct("scan.h5", {{"sharpness", 1}});
//
// Each method is the C function of the same name, and keeps its promises on threads and memory.

#ifndef TOMOSTEP_HPP
#define TOMOSTEP_HPP

#include <array>
#include <exception>
#include <functional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "tomostep.h"

namespace tomostep {

// A failed call, with the library's message and one of TOMOSTEP_ERROR_*.
class Error : public std::runtime_error {
public:
    Error(int32_t status, const std::string &message)
        : std::runtime_error(message), status_(status) {}
    int32_t status() const noexcept { return status_; }

private:
    int32_t status_;
};

// Why a step returned.
enum class Status : int32_t {
    running = TOMOSTEP_OK,
    converged = TOMOSTEP_CONVERGED,
    iteration_limit = TOMOSTEP_ITERATION_LIMIT,
    cancelled = TOMOSTEP_CANCELLED,
    time_up = TOMOSTEP_TIME_UP,
    waiting = TOMOSTEP_WAITING,
};

// What a stack of frames measures.
enum class Role : int32_t {
    counts = TOMOSTEP_ROLE_COUNTS,
    flats = TOMOSTEP_ROLE_FLATS,
    darks = TOMOSTEP_ROLE_DARKS,
    background = TOMOSTEP_ROLE_BACKGROUND,
    line_integrals = TOMOSTEP_ROLE_LINE_INTEGRALS,
    weights = TOMOSTEP_ROLE_WEIGHTS,
};

using Shape = std::array<size_t, 3>;
using Report = tomostep_report;

// An array in C order: an image of (slices, rows, columns), or projections.
struct Volume {
    Shape shape;
    std::vector<float> values;

    explicit Volume(Shape sides = {}) : shape(sides), values(sides[0] * sides[1] * sides[2]) {}
    float operator()(size_t i, size_t j, size_t k) const {
        return values[(i * shape[1] + j) * shape[2] + k];
    }
};

namespace detail {

inline int32_t check(int32_t status) {
    if (status < 0) throw Error(status, tomostep_last_error());
    return status;
}

// Calls a function that ends in `text, capacity, length`.
template <class Function, class... Arguments>
std::string text(Function function, Arguments... arguments) {
    size_t length = 0;
    check(function(arguments..., nullptr, 0, &length));
    if (length == 0) return {};
    std::string found(length + 1, '\0');
    check(function(arguments..., &found[0], found.size(), &length));
    found.resize(length);
    return found;
}

template <class Function, class Handle>
Shape shape(Function function, Handle handle) {
    Shape sides;
    check(function(handle, &sides[0], &sides[1], &sides[2]));
    return sides;
}

template <class Function, class Handle>
std::vector<std::string> warnings(Function take, Handle handle) {
    std::vector<std::string> all;
    for (std::string next; !(next = text(take, handle)).empty();) all.push_back(next);
    return all;
}

constexpr int32_t type_of(const uint8_t *) { return TOMOSTEP_UINT8; }
constexpr int32_t type_of(const uint16_t *) { return TOMOSTEP_UINT16; }
constexpr int32_t type_of(const uint32_t *) { return TOMOSTEP_UINT32; }
constexpr int32_t type_of(const int8_t *) { return TOMOSTEP_INT8; }
constexpr int32_t type_of(const int16_t *) { return TOMOSTEP_INT16; }
constexpr int32_t type_of(const int32_t *) { return TOMOSTEP_INT32; }
constexpr int32_t type_of(const float *) { return TOMOSTEP_FLOAT32; }
constexpr int32_t type_of(const double *) { return TOMOSTEP_FLOAT64; }

} // namespace detail

// An option, by its name or as one of TOMOSTEP_OPTION_*.
struct Key {
    int32_t number;

    Key(int32_t key) : number(key) {}
    Key(const char *name) { detail::check(tomostep_option_find(name, &number)); }
    Key(const std::string &name) : Key(name.c_str()) {}
};

// An option with a value, for `reconstruct`.
struct Option {
    Key key;
    bool is_text;
    double number;
    std::string text;

    Option(Key which, double value) : key(which), is_text(false), number(value) {}
    Option(Key which, std::string value)
        : key(which), is_text(true), number(0), text(std::move(value)) {}
};

namespace detail {

// Owns a handle, and gives access to its options.
template <class Handle, int32_t (*Destroy)(Handle), int32_t (*SetNumber)(Handle, int32_t, double),
          int32_t (*SetText)(Handle, int32_t, const char *),
          int32_t (*GetNumber)(Handle, int32_t, double *),
          int32_t (*GetText)(Handle, int32_t, char *, size_t, size_t *)>
class Object {
public:
    Object(Object &&other) noexcept { std::swap(handle_, other.handle_); }
    Object &operator=(Object &&other) noexcept {
        Object old(std::move(other));
        std::swap(handle_, old.handle_);
        return *this;
    }
    ~Object() {
        if (handle_) Destroy(handle_);
    }

    // The C handle, which this object still owns.
    Handle handle() const noexcept { return handle_; }

    void set(Key key, double value) { check(SetNumber(handle_, key.number, value)); }
    void set(Key key, const std::string &value) {
        check(SetText(handle_, key.number, value.c_str()));
    }
    double number(Key key) const {
        double value = 0;
        check(GetNumber(handle_, key.number, &value));
        return value;
    }
    std::string text(Key key) const { return detail::text(GetText, handle_, key.number); }

protected:
    Object() = default;
    Handle handle_ = nullptr;
};

} // namespace detail

#define TOMOSTEP_OBJECT_(kind)                                                               \
    detail::Object<tomostep_##kind, tomostep_##kind##_destroy, tomostep_##kind##_set_number, \
                   tomostep_##kind##_set_text, tomostep_##kind##_get_number,                 \
                   tomostep_##kind##_get_text>

class Session;

class Data : public TOMOSTEP_OBJECT_(data) {
public:
    Data() { detail::check(tomostep_data_create(&handle_)); }

    void open(const std::string &path) { detail::check(tomostep_data_open(handle_, path.c_str())); }
    std::string inspect(const std::string &path) const {
        return detail::text(tomostep_data_inspect, handle_, path.c_str());
    }

    // The samples are borrowed, and must outlive this object.
    template <class T>
    void set_frames(Role role, const T *samples, size_t length, Shape shape) {
        detail::check(tomostep_data_set_frames(handle_, static_cast<int32_t>(role), samples, length,
                                               detail::type_of(samples), shape[0], shape[1],
                                               shape[2]));
    }
    template <class T>
    void set_frames(Role role, const std::vector<T> &samples, Shape shape) {
        set_frames(role, samples.data(), samples.size(), shape);
    }
    template <class T>
    void set_frames(Role, const std::vector<T> &&, Shape) = delete;

    void set_optical(const double *amplitude, const double *phase, size_t length) {
        detail::check(tomostep_data_set_optical(handle_, amplitude, phase, length));
    }
    void set_optical_reference(const double *amplitude, const double *phase, size_t length) {
        detail::check(tomostep_data_set_optical_reference(handle_, amplitude, phase, length));
    }

    struct Polled {
        size_t views;
        bool complete;
    };
    void follow(const std::string &path) {
        detail::check(tomostep_data_follow(handle_, path.c_str()));
    }
    Polled poll(Session &session);

    std::vector<std::string> take_warnings() {
        return detail::warnings(tomostep_data_take_warning, handle_);
    }
};

class Geometry : public TOMOSTEP_OBJECT_(geometry) {
public:
    Geometry(const std::vector<double> &angles, size_t rows, size_t channels) {
        detail::check(
            tomostep_geometry_create(angles.data(), angles.size(), rows, channels, &handle_));
    }
    explicit Geometry(const Data &data) {
        detail::check(tomostep_geometry_create_from_data(data.handle(), &handle_));
    }
    // Each list holds x and y for each optode in turn.
    static Geometry optical(const std::vector<double> &sources,
                            const std::vector<double> &detectors) {
        Geometry made;
        detail::check(tomostep_geometry_create_optical(
            sources.data(), sources.size(), detectors.data(), detectors.size(), &made.handle_));
        return made;
    }

    Shape shape() const { return detail::shape(tomostep_geometry_get_shape, handle_); }

private:
    Geometry() = default;
};

// Join any thread that steps a session before the session goes out of scope.
class Session : public TOMOSTEP_OBJECT_(session) {
public:
    Session(const Geometry &geometry, const Data &data) {
        detail::check(tomostep_session_create(geometry.handle(), data.handle(), &handle_));
    }

    uint64_t memory() const {
        uint64_t bytes = 0;
        detail::check(tomostep_session_get_memory(handle_, &bytes));
        return bytes;
    }
    Shape shape() const { return detail::shape(tomostep_session_get_shape, handle_); }
    void prepare() { detail::check(tomostep_session_prepare(handle_)); }
    Status step(double seconds = 0) {
        return static_cast<Status>(detail::check(tomostep_session_step(handle_, seconds)));
    }
    // Steps until there is a reason to stop.
    Status run() {
        Status status;
        while ((status = step()) == Status::running) {
        }
        return status;
    }
    Report report() const {
        Report report = {};
        report.size = sizeof report;
        detail::check(tomostep_session_get_report(handle_, &report));
        return report;
    }
    void cancel() { detail::check(tomostep_session_cancel(handle_)); }
    void reset(bool keep_image = false) {
        detail::check(tomostep_session_reset(handle_, keep_image));
    }

    // Into the caller's memory, without allocating.
    void image(float *image, size_t length) const {
        detail::check(tomostep_session_get_image(handle_, image, length));
    }
    Volume image() const {
        Volume volume(shape());
        image(volume.values.data(), volume.values.size());
        return volume;
    }
    std::vector<uint32_t> labels() const {
        const Shape sides = shape();
        std::vector<uint32_t> labels(sides[0] * sides[1] * sides[2]);
        detail::check(tomostep_session_get_labels(handle_, labels.data(), labels.size()));
        return labels;
    }
    void set_image(const std::vector<float> &image) {
        detail::check(tomostep_session_set_image(handle_, image.data(), image.size()));
    }
    void set_proximal_image(const std::vector<float> &image) {
        detail::check(tomostep_session_set_proximal_image(handle_, image.data(), image.size()));
    }
    Volume project(const std::vector<float> &image) {
        Volume out(detail::shape(tomostep_session_get_projection_shape, handle_));
        detail::check(tomostep_session_project(handle_, image.data(), image.size(),
                                               out.values.data(), out.values.size()));
        return out;
    }
    Volume back_project(const std::vector<float> &projections) {
        Volume out(shape());
        detail::check(tomostep_session_back_project(handle_, projections.data(), projections.size(),
                                                    out.values.data(), out.values.size()));
        return out;
    }

    template <class T>
    void push_view(size_t view, double angle, const T *samples, size_t length) {
        detail::check(tomostep_session_push_view(handle_, view, angle, samples, length,
                                                 detail::type_of(samples)));
    }
    template <class T>
    void push_views(const size_t *views, const double *angles, size_t count, const T *samples,
                    size_t length) {
        detail::check(tomostep_session_push_views(handle_, views, angles, count, samples, length,
                                                  detail::type_of(samples)));
    }
    template <class T>
    void push_flat(const T *samples, size_t length) {
        detail::check(
            tomostep_session_push_flat(handle_, samples, length, detail::type_of(samples)));
    }
    template <class T>
    void push_dark(const T *samples, size_t length) {
        detail::check(
            tomostep_session_push_dark(handle_, samples, length, detail::type_of(samples)));
    }
    void finish() { detail::check(tomostep_session_finish(handle_)); }

    void save(const std::string &path) {
        detail::check(tomostep_session_save(handle_, path.c_str()));
    }
    // `progress` hears the fraction done, and returns whether to go on; it may throw.
    Status reconstruct_to(const std::string &path, std::function<bool(double)> progress = {}) {
        Listener listener = {std::move(progress), nullptr};
        const int32_t status =
            tomostep_session_reconstruct_to(handle_, path.c_str(), hear, &listener);
        if (listener.thrown) std::rethrow_exception(listener.thrown);
        return static_cast<Status>(detail::check(status));
    }
    void save_checkpoint(const std::string &path) {
        detail::check(tomostep_session_save_checkpoint(handle_, path.c_str()));
    }
    void restore_checkpoint(const std::string &path) {
        detail::check(tomostep_session_restore_checkpoint(handle_, path.c_str()));
    }

    std::vector<std::string> take_warnings() {
        return detail::warnings(tomostep_session_take_warning, handle_);
    }

private:
    struct Listener {
        std::function<bool(double)> progress;
        std::exception_ptr thrown;
    };

    // An exception may not pass through the library, so it waits outside.
    static int32_t hear(double fraction, void *context) noexcept {
        Listener &listener = *static_cast<Listener *>(context);
        try {
            return listener.progress && !listener.progress(fraction);
        } catch (...) {
            listener.thrown = std::current_exception();
            return 1;
        }
    }
};

#undef TOMOSTEP_OBJECT_

inline Data::Polled Data::poll(Session &session) {
    size_t views = 0;
    const int32_t status = detail::check(tomostep_data_poll(handle_, session.handle(), &views));
    return {views, status == TOMOSTEP_COMPLETE};
}

namespace detail {

// Sets those of the options that this kind of object takes.
template <class Object>
void set_own(Object &object, int32_t scope, const std::vector<Option> &options) {
    for (const Option &option : options) {
        tomostep_option_info info = {};
        info.size = sizeof info;
        check(tomostep_option_get_info(option.key.number, &info));
        if (info.scope != scope) continue;
        if (option.is_text)
            object.set(option.key, option.text);
        else
            object.set(option.key, option.number);
    }
}

inline Volume solve(Geometry geometry, const Data &data, const std::vector<Option> &options) {
    set_own(geometry, TOMOSTEP_SCOPE_GEOMETRY, options);
    Session session(geometry, data);
    set_own(session, TOMOSTEP_SCOPE_SESSION, options);
    session.prepare();
    session.run();
    return session.image();
}

} // namespace detail

// Reconstructs the scan in a file. Each option goes to the object that takes it.
inline Volume reconstruct(const std::string &path, const std::vector<Option> &options = {}) {
    Data data;
    detail::set_own(data, TOMOSTEP_SCOPE_DATA, options);
    data.open(path);
    return detail::solve(Geometry(data), data, options);
}

// Reconstructs (views, rows, channels) counts. Flats and darks hold any number of whole frames;
// darks may be empty.
template <class T>
Volume reconstruct(const std::vector<T> &counts, const std::vector<T> &flats,
                   const std::vector<T> &darks, const std::vector<double> &angles, size_t rows,
                   size_t channels, const std::vector<Option> &options = {}) {
    Geometry geometry(angles, rows, channels);
    Data data;
    detail::set_own(data, TOMOSTEP_SCOPE_DATA, options);
    const auto lend = [&](Role role, const std::vector<T> &frames) {
        data.set_frames(role, frames, {{frames.size() / (rows * channels), rows, channels}});
    };
    lend(Role::counts, counts);
    lend(Role::flats, flats);
    if (!darks.empty()) lend(Role::darks, darks);
    return detail::solve(std::move(geometry), data, options);
}

} // namespace tomostep

#endif // TOMOSTEP_HPP
