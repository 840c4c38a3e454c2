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
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "tomostep.h"

namespace tomostep {

// A warning or a refusal, in a form that a program can act on.
struct Finding {
    std::string kind, message;
    // The names and values of the options that mend it.
    std::vector<std::pair<std::string, std::string>> options;
};

// A failed call, with the library's message and one of TOMOSTEP_ERROR_*.
class Error : public std::runtime_error {
public:
    Error(int32_t status, const std::string &message)
        : std::runtime_error(message), status_(status) {}
    Error(int32_t status, const Finding &finding)
        : std::runtime_error(finding.message),
          status_(status),
          finding_(std::make_shared<Finding>(finding)) {}
    int32_t status() const noexcept { return status_; }
    Finding finding() const { return finding_ ? *finding_ : Finding{"other", what(), {}}; }

private:
    int32_t status_;
    std::shared_ptr<const Finding> finding_; // So that copying cannot throw.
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
    bad_pixels = TOMOSTEP_ROLE_BAD_PIXELS,
};

// The axis that a plane lies across.
enum class Axis : int32_t {
    slice = TOMOSTEP_AXIS_SLICE,
    row = TOMOSTEP_AXIS_ROW,
    column = TOMOSTEP_AXIS_COLUMN,
};

// The values that become 0 and 65535.
struct GrayWindow {
    double low, high;
};

// What is known of a pushed frame: FrameInfo::view(7, angle).with_exposure(0.1)
class FrameInfo {
public:
    static FrameInfo view(size_t index, double angle) {
        FrameInfo made(Role::counts);
        made.frame_.view = index, made.frame_.angle = angle;
        return made;
    }
    // With twelve numbers in place of an angle. They are borrowed until the push.
    static FrameInfo posed_view(size_t index, const double *vectors) {
        FrameInfo made = view(index, 0);
        made.frame_.vectors = vectors, made.frame_.vectors_length = 12;
        return made;
    }
    static FrameInfo flat() { return FrameInfo(Role::flats); }
    static FrameInfo dark() { return FrameInfo(Role::darks); }

    FrameInfo with_row_stride(size_t samples) const {
        FrameInfo made = *this;
        made.frame_.row_stride = samples;
        return made;
    }
    FrameInfo with_exposure(double exposure) const {
        FrameInfo made = *this;
        made.frame_.exposure = exposure;
        return made;
    }
    const tomostep_frame &get() const noexcept { return frame_; }

private:
    explicit FrameInfo(Role role) : frame_() {
        frame_.size = sizeof frame_, frame_.role = static_cast<int32_t>(role);
    }
    tomostep_frame frame_;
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

// `lines` hold a name, a tab and a value each.
inline Finding finding(std::string kind, std::string message, const std::string &lines) {
    Finding made = {std::move(kind), std::move(message), {}};
    for (size_t at = 0, end; (end = lines.find('\n', at)) != std::string::npos; at = end + 1) {
        const size_t tab = lines.find('\t', at);
        made.options.emplace_back(lines.substr(at, tab - at), lines.substr(tab + 1, end - tab - 1));
    }
    return made;
}

inline int32_t check(int32_t status) {
    if (status >= 0) return status;
    throw Error(status, finding(tomostep_last_error_kind(), tomostep_last_error(),
                                tomostep_last_error_options()));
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

template <class Count, class Get, class Handle>
std::vector<Finding> findings(Count count_findings, Get get, Handle handle) {
    std::vector<Finding> all;
    size_t count = 0;
    check(count_findings(handle, &count));
    for (size_t index = 0; index < count; index++) {
        const auto part = [&](int32_t which) { return text(get, handle, index, which); };
        all.push_back(finding(part(TOMOSTEP_FINDING_KIND), part(TOMOSTEP_FINDING_MESSAGE),
                              part(TOMOSTEP_FINDING_OPTIONS)));
    }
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
    std::vector<Finding> findings() const {
        return detail::findings(tomostep_data_count_findings, tomostep_data_get_finding, handle_);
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
    // Twelve numbers for each view.
    static Geometry from_vectors(const std::vector<double> &vectors, size_t rows, size_t channels) {
        Geometry made;
        detail::check(tomostep_geometry_create_from_vectors(vectors.data(), vectors.size(), rows,
                                                            channels, &made.handle_));
        return made;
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
    // Channels and then rows, for each view.
    void set_shifts(const std::vector<double> &shifts) {
        detail::check(tomostep_geometry_set_shifts(handle_, shifts.data(), shifts.size()));
    }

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
    // `progress` hears the fraction done, and returns whether to go on; it may throw.
    Status prepare_with_progress(std::function<bool(double)> progress) {
        Listener listener = {std::move(progress), nullptr};
        return listener.outcome(tomostep_session_prepare_with_progress(handle_, hear, &listener));
    }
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
    Status replace_scan(const Geometry &geometry, const Data &data, bool keep_image = false) {
        return static_cast<Status>(detail::check(
            tomostep_session_replace_scan(handle_, geometry.handle(), data.handle(), keep_image)));
    }

    // From any thread, even during a step.
    void plane(Axis axis, size_t index, float *plane, size_t length) const {
        detail::check(
            tomostep_session_get_plane(handle_, static_cast<int32_t>(axis), index, plane, length));
    }
    void plane_uint16(Axis axis, size_t index, GrayWindow window, uint16_t *plane,
                      size_t length) const {
        detail::check(tomostep_session_get_plane_uint16(handle_, static_cast<int32_t>(axis), index,
                                                        window.low, window.high, plane, length));
    }
    void image_uint16(GrayWindow window, uint16_t *image, size_t length) const {
        detail::check(
            tomostep_session_get_image_uint16(handle_, window.low, window.high, image, length));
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
    template <class T>
    void push_frame(const FrameInfo &info, const T *samples, size_t length) {
        detail::check(tomostep_session_push_frame(handle_, &info.get(), samples, length,
                                                  detail::type_of(samples)));
    }
    void withdraw_view(size_t view) {
        detail::check(tomostep_session_withdraw_view(handle_, view));
    }
    size_t pending_views() const {
        size_t count = 0;
        detail::check(tomostep_session_count_pending_views(handle_, &count));
        return count;
    }
    // Whether there is work for a step.
    bool wait(double seconds) const {
        return detail::check(tomostep_session_wait(handle_, seconds)) == TOMOSTEP_OK;
    }
    void finish() { detail::check(tomostep_session_finish(handle_)); }

    void set_metadata(const std::string &name, const std::string &text) {
        detail::check(tomostep_session_set_metadata(handle_, name.c_str(), text.c_str()));
    }
    void save(const std::string &path) {
        detail::check(tomostep_session_save(handle_, path.c_str()));
    }
    // `progress` hears the fraction done, and returns whether to go on; it may throw.
    Status reconstruct_to(const std::string &path, std::function<bool(double)> progress = {}) {
        Listener listener = {std::move(progress), nullptr};
        return listener.outcome(
            tomostep_session_reconstruct_to(handle_, path.c_str(), hear, &listener));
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
    std::vector<Finding> findings() const {
        return detail::findings(tomostep_session_count_findings, tomostep_session_get_finding,
                                handle_);
    }

private:
    struct Listener {
        std::function<bool(double)> progress;
        std::exception_ptr thrown;

        Status outcome(int32_t status) const {
            if (thrown) std::rethrow_exception(thrown);
            return static_cast<Status>(detail::check(status));
        }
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
