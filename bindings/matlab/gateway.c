/* The one MEX function behind the +tomostep package: gateway(kind, command, arguments...).
 * A handle travels as a uint64, since it would not survive a double. Shapes are in C's order. */

#include <string.h>

#include "mex.h"
#include "tomostep.h"

/* The arguments of the call in progress that have not been taken yet. */
static const mxArray **waiting;
static int waiting_count;

static void fail(const char *identifier, const char *message) {
    /* mexErrMsgIdAndTxt would put this function's name before the message. */
    mxArray *parts[] = {mxCreateString(identifier), mxCreateString("%s"), mxCreateString(message)};
    mexCallMATLAB(0, NULL, 3, parts, "error");
}

static void require(int condition, const char *message) {
    if (!condition) fail("tomostep:argument", message);
}

static int32_t check(int32_t status) {
    static const char *const identifiers[] = {
        "tomostep:argument", "tomostep:handle", "tomostep:busy", "tomostep:state",
        "tomostep:memory",   "tomostep:file",   "tomostep:data", "tomostep:unsupported"};
    if (status >= 0) return status;
    fail(status >= TOMOSTEP_ERROR_UNSUPPORTED ? identifiers[-status - 1] : "tomostep:internal",
         tomostep_last_error());
    return status;
}

/* Taking arguments. C leaves the order of a call's arguments open: take one in each statement. */

static const mxArray *take(void) {
    require(waiting_count-- > 0, "too few arguments");
    return *waiting++;
}

typedef struct {
    void *values;
    size_t length;
    int32_t type;
} Array;

/* Takes an array of this class or, for mxUNKNOWN_CLASS, of any class of samples. */
static Array take_array(mxClassID wanted) {
    static const mxClassID classes[] = {
        [TOMOSTEP_UINT8] = mxUINT8_CLASS,    [TOMOSTEP_UINT16] = mxUINT16_CLASS,
        [TOMOSTEP_UINT32] = mxUINT32_CLASS,  [TOMOSTEP_INT8] = mxINT8_CLASS,
        [TOMOSTEP_INT16] = mxINT16_CLASS,    [TOMOSTEP_INT32] = mxINT32_CLASS,
        [TOMOSTEP_FLOAT32] = mxSINGLE_CLASS, [TOMOSTEP_FLOAT64] = mxDOUBLE_CLASS};
    const mxArray *given = take();
    Array array = {NULL, mxGetNumberOfElements(given), 0};
    require(mxIsNumeric(given) && !mxIsComplex(given) && !mxIsSparse(given) && array.length > 0,
            "expected a full array of real numbers");
    for (int32_t type = TOMOSTEP_UINT8; type <= TOMOSTEP_FLOAT64; type++)
        if (classes[type] == mxGetClassID(given)) array.type = type;
    require(wanted == mxUNKNOWN_CLASS ? array.type : mxGetClassID(given) == wanted,
            "the array is of the wrong class");
    array.values = mxGetData(given);
    return array;
}

static double take_number(void) {
    const Array array = take_array(mxDOUBLE_CLASS);
    require(array.length == 1, "expected one number");
    return *(double *)array.values;
}

static size_t take_size(void) {
    const double size = take_number();
    require(size >= 0 && size < 1e15 && size == (double)(size_t)size, "expected a whole number");
    return (size_t)size;
}

static void *take_handle(void) { return *(void **)take_array(mxUINT64_CLASS).values; }

static char *take_text(void) {
    const mxArray *given = take();
    require(mxIsChar(given), "expected text");
#ifdef HAVE_OCTAVE
    /* Octave frees this when the call ends, but never what mxArrayToString gives. */
    const size_t bytes = mxGetNumberOfElements(given) + 1;
    char *text = mxCalloc(bytes, 1);
    mxGetString(given, text, (mwSize)bytes);
    return text;
#else
    return mxArrayToUTF8String(given);
#endif
}

static int32_t take_key(void) {
    int32_t key;
    check(tomostep_option_find(take_text(), &key));
    return key;
}

/* Making results. */

static mxArray *row(const double *numbers, size_t count) {
    mxArray *made = mxCreateDoubleMatrix(1, (mwSize)count, mxREAL);
    memcpy(mxGetData(made), numbers, count * sizeof *numbers);
    return made;
}

static mxArray *shape(const size_t *sides) {
    return row((double[]){(double)sides[0], (double)sides[1], (double)sides[2]}, 3);
}

/* A column-major array with the memory layout of a C array of this shape. */
static mxArray *volume(const size_t *sides, mxClassID class) {
    const mwSize reversed[] = {(mwSize)sides[2], (mwSize)sides[1], (mwSize)sides[0]};
    return mxCreateNumericArray(3, reversed, class, mxREAL);
}

static mxArray *handle(void *id) {
    mxArray *made = mxCreateNumericMatrix(1, 1, mxUINT64_CLASS, mxREAL);
    memcpy(mxGetData(made), &id, sizeof id);
    return made;
}

#define IS(name) (strcmp(command, name) == 0)
#define DONE(call) return mxCreateDoubleScalar(check(call))
#define CONTENTS(array) mxGetData(array), mxGetNumberOfElements(array)
#define RETURN_TEXT(function, ...)                            \
    do {                                                      \
        size_t length;                                        \
        check(function(__VA_ARGS__, NULL, 0, &length));       \
        char *text = mxCalloc(length + 1, 1);                 \
        check(function(__VA_ARGS__, text, length + 1, NULL)); \
        return mxCreateString(text);                          \
    } while (0)

#define RETURN_COUNT(function, handle)              \
    do {                                            \
        size_t count;                               \
        check(function(handle, &count));            \
        return mxCreateDoubleScalar((double)count); \
    } while (0)

/* The commands that all three kinds of handle have. */
#define COMMON_COMMANDS(kind)                                                               \
    if (IS("destroy")) DONE(tomostep_##kind##_destroy(kind));                               \
    if (IS("set_number") || IS("set_text") || IS("get_text")) {                             \
        const int32_t key = take_key();                                                     \
        if (IS("set_number")) DONE(tomostep_##kind##_set_number(kind, key, take_number())); \
        if (IS("set_text")) DONE(tomostep_##kind##_set_text(kind, key, take_text()));       \
        RETURN_TEXT(tomostep_##kind##_get_text, kind, key);                                 \
    }

/* The commands that data and sessions have. */
#define FINDING_COMMANDS(kind)                                                      \
    if (IS("take_warning")) RETURN_TEXT(tomostep_##kind##_take_warning, kind);      \
    if (IS("count_findings")) RETURN_COUNT(tomostep_##kind##_count_findings, kind); \
    if (IS("finding")) {                                                            \
        const size_t index = take_size();                                           \
        const int32_t part = (int32_t)take_size();                                  \
        RETURN_TEXT(tomostep_##kind##_get_finding, kind, index, part);              \
    }

static mxArray *option_table(void) {
    const char *fields[] = {"name", "default", "accepts", "description", "scope", "isNumber"};
    const char *scopes[] = {"", "geometry", "data", "session"};
    size_t count;
    check(tomostep_option_count(&count));
    mxArray *table = mxCreateStructMatrix((mwSize)count, 1, 6, fields);
    for (size_t index = 0; index < count; index++) {
        tomostep_option_info info = {.size = sizeof info};
        int32_t key;
        char text[4096];
        check(tomostep_option_at(index, &key));
        check(tomostep_option_get_info(key, &info));
        for (int32_t field = TOMOSTEP_FIELD_NAME; field <= TOMOSTEP_FIELD_DESCRIPTION; field++) {
            check(tomostep_option_get_text(key, field, text, sizeof text, NULL));
            mxSetFieldByNumber(table, (mwIndex)index, field - 1, mxCreateString(text));
        }
        mxSetField(table, (mwIndex)index, "scope", mxCreateString(scopes[info.scope]));
        mxSetField(table, (mwIndex)index, "isNumber", mxCreateLogicalScalar(info.is_number));
    }
    return table;
}

static mxArray *library_command(const char *command) {
    tomostep_geometry geometry = NULL;
    if (IS("options")) return option_table();
    if (IS("last_kind")) return mxCreateString(tomostep_last_error_kind());
    if (IS("last_message")) return mxCreateString(tomostep_last_error());
    if (IS("last_options")) return mxCreateString(tomostep_last_error_options());
    if (IS("version")) {
        int32_t parts[3];
        check(tomostep_version(parts, parts + 1, parts + 2));
        return row((double[]){parts[0], parts[1], parts[2]}, 3);
    }
    if (IS("data")) {
        tomostep_data data;
        check(tomostep_data_create(&data));
        return handle(data);
    }
    if (IS("session")) {
        tomostep_session session;
        geometry = take_handle();
        check(tomostep_session_create(geometry, take_handle(), &session));
        return handle(session);
    }
    if (IS("geometry") || IS("geometry_from_vectors")) {
        const Array views = take_array(mxDOUBLE_CLASS);
        const size_t rows = take_size();
        check((IS("geometry") ? tomostep_geometry_create : tomostep_geometry_create_from_vectors)(
            views.values, views.length, rows, take_size(), &geometry));
    } else if (IS("optical_geometry")) {
        const Array from = take_array(mxDOUBLE_CLASS), to = take_array(mxDOUBLE_CLASS);
        check(tomostep_geometry_create_optical(from.values, from.length, to.values, to.length,
                                               &geometry));
    } else if (IS("geometry_from_data")) {
        check(tomostep_geometry_create_from_data(take_handle(), &geometry));
    }
    return geometry ? handle(geometry) : NULL;
}

static mxArray *geometry_command(const char *command, tomostep_geometry geometry) {
    size_t sides[3];
    COMMON_COMMANDS(geometry)
    if (IS("set_shifts")) {
        const Array shifts = take_array(mxDOUBLE_CLASS);
        DONE(tomostep_geometry_set_shifts(geometry, shifts.values, shifts.length));
    }
    if (!IS("shape")) return NULL;
    check(tomostep_geometry_get_shape(geometry, sides, sides + 1, sides + 2));
    return shape(sides);
}

static mxArray *data_command(const char *command, tomostep_data data) {
    COMMON_COMMANDS(data)
    FINDING_COMMANDS(data)
    if (IS("open")) DONE(tomostep_data_open(data, take_text()));
    if (IS("follow")) DONE(tomostep_data_follow(data, take_text()));
    if (IS("inspect")) {
        const char *path = take_text();
        RETURN_TEXT(tomostep_data_inspect, data, path);
    }
    if (IS("poll")) {
        size_t views;
        const int32_t status = check(tomostep_data_poll(data, take_handle(), &views));
        return row((double[]){(double)views, status == TOMOSTEP_COMPLETE}, 2);
    }
    if (IS("set_frames")) {
        const int32_t role = (int32_t)take_size();
        const Array all = take_array(mxUNKNOWN_CLASS);
        const size_t frames = take_size(), rows = take_size(), channels = take_size();
        DONE(tomostep_data_set_frames(data, role, all.values, all.length, all.type, frames, rows,
                                      channels));
    }
    if (IS("set_optical") || IS("set_optical_reference")) {
        const Array amplitude = take_array(mxDOUBLE_CLASS), phase = take_array(mxDOUBLE_CLASS);
        require(amplitude.length == phase.length, "each pair needs an amplitude and a phase");
        DONE((IS("set_optical") ? tomostep_data_set_optical : tomostep_data_set_optical_reference)(
            data, amplitude.values, phase.values, phase.length));
    }
    return NULL;
}

static mxArray *report(tomostep_session session) {
    const char *fields[] = {"iterations",   "cost",  "change",   "work",         "stepSeconds",
                            "totalSeconds", "views", "zeroRays", "unusableRays", "misfit"};
    tomostep_report now = {.size = sizeof now};
    check(tomostep_session_get_report(session, &now));
    const double values[] = {
        (double)now.iterations,    now.cost,          now.change,        now.work,
        now.step_seconds,          now.total_seconds, (double)now.views, (double)now.zero_rays,
        (double)now.unusable_rays, now.misfit};
    mxArray *made = mxCreateStructMatrix(1, 1, 10, fields);
    for (int field = 0; field < 10; field++)
        mxSetFieldByNumber(made, 0, field, mxCreateDoubleScalar(values[field]));
    return made;
}

static mxArray *preview(const char *command, tomostep_session session, size_t *sides) {
    const int is_plane = !IS("image_uint16"), is_windowed = !IS("plane");
    const size_t axis = is_plane ? take_size() : 0, index = is_plane ? take_size() : 0;
    const double low = is_windowed ? take_number() : 0, high = is_windowed ? take_number() : 0;
    require(axis < 3, "there is no such axis");
    if (is_plane) sides[axis] = 1;
    mxArray *out = volume(sides, is_windowed ? mxUINT16_CLASS : mxSINGLE_CLASS);
    if (!is_plane)
        check(tomostep_session_get_image_uint16(session, low, high, CONTENTS(out)));
    else if (is_windowed)
        check(tomostep_session_get_plane_uint16(session, (int32_t)axis, index, low, high,
                                                CONTENTS(out)));
    else
        check(tomostep_session_get_plane(session, (int32_t)axis, index, CONTENTS(out)));
    return out;
}

static mxArray *image_command(const char *command, tomostep_session session) {
    size_t sides[3];
    const int is_projection = IS("project") || IS("projection_shape");
    check((is_projection ? tomostep_session_get_projection_shape : tomostep_session_get_shape)(
        session, sides, sides + 1, sides + 2));
    if (IS("shape") || IS("projection_shape")) return shape(sides);
    if (IS("set_image") || IS("set_proximal_image")) {
        const Array image = take_array(mxSINGLE_CLASS);
        DONE((IS("set_image") ? tomostep_session_set_image : tomostep_session_set_proximal_image)(
            session, image.values, image.length));
    }
    if (IS("plane") || IS("plane_uint16") || IS("image_uint16"))
        return preview(command, session, sides);
    mxArray *out = volume(sides, IS("labels") ? mxUINT32_CLASS : mxSINGLE_CLASS);
    if (IS("image")) {
        check(tomostep_session_get_image(session, CONTENTS(out)));
    } else if (IS("labels")) {
        check(tomostep_session_get_labels(session, CONTENTS(out)));
    } else if (IS("project") || IS("back_project")) {
        const Array in = take_array(mxSINGLE_CLASS);
        check((is_projection ? tomostep_session_project : tomostep_session_back_project)(
            session, in.values, in.length, CONTENTS(out)));
    } else {
        return NULL;
    }
    return out;
}

/* Calls a function that catches its own errors, and gives true to go on. */
static int32_t hear(double fraction, void *function) {
    mxArray *arguments[] = {function, mxCreateDoubleScalar(fraction)}, *answer = NULL;
    const int has_failed = mexCallMATLABWithTrap(1, &answer, 2, arguments, "feval") != NULL;
    return has_failed || !mxIsLogicalScalarTrue(answer);
}

/* The role, the view, its angle or twelve numbers, the exposure and the samples. */
static mxArray *push_frame(tomostep_session session) {
    tomostep_frame about = {.size = sizeof about};
    about.role = (int32_t)take_size();
    about.view = take_size();
    const Array position = take_array(mxDOUBLE_CLASS);
    about.angle = *(double *)position.values;
    about.vectors = position.values;
    about.vectors_length = position.length > 1 ? position.length : 0;
    about.exposure = take_number();
    const Array frame = take_array(mxUNKNOWN_CLASS);
    DONE(tomostep_session_push_frame(session, &about, frame.values, frame.length, frame.type));
}

static mxArray *session_command(const char *command, tomostep_session session) {
    COMMON_COMMANDS(session)
    FINDING_COMMANDS(session)
    if (IS("prepare")) DONE(tomostep_session_prepare(session));
    if (IS("prepare_with_progress"))
        DONE(tomostep_session_prepare_with_progress(session, hear, (void *)take()));
    if (IS("step")) DONE(tomostep_session_step(session, take_number()));
    if (IS("report")) return report(session);
    if (IS("cancel")) DONE(tomostep_session_cancel(session));
    if (IS("reset")) DONE(tomostep_session_reset(session, take_number() != 0));
    if (IS("finish")) DONE(tomostep_session_finish(session));
    if (IS("save")) DONE(tomostep_session_save(session, take_text()));
    if (IS("reconstruct_to"))
        DONE(tomostep_session_reconstruct_to(session, take_text(), NULL, NULL));
    if (IS("save_checkpoint")) DONE(tomostep_session_save_checkpoint(session, take_text()));
    if (IS("restore_checkpoint")) DONE(tomostep_session_restore_checkpoint(session, take_text()));
    if (IS("memory")) {
        uint64_t bytes;
        check(tomostep_session_get_memory(session, &bytes));
        return mxCreateDoubleScalar((double)bytes);
    }
    if (IS("push_views")) {
        const Array views = take_array(mxUINT64_CLASS), angles = take_array(mxDOUBLE_CLASS);
        const Array frames = take_array(mxUNKNOWN_CLASS);
        require(views.length == angles.length, "each view needs an angle");
        DONE(tomostep_session_push_views(session, views.values, angles.values, views.length,
                                         frames.values, frames.length, frames.type));
    }
    if (IS("push_frame")) return push_frame(session);
    if (IS("withdraw_view")) DONE(tomostep_session_withdraw_view(session, take_size()));
    if (IS("pending_views")) RETURN_COUNT(tomostep_session_count_pending_views, session);
    if (IS("wait")) DONE(tomostep_session_wait(session, take_number()));
    if (IS("replace_scan")) {
        const tomostep_geometry geometry = take_handle();
        const tomostep_data data = take_handle();
        DONE(tomostep_session_replace_scan(session, geometry, data, take_number() != 0));
    }
    if (IS("set_metadata")) {
        const char *name = take_text();
        DONE(tomostep_session_set_metadata(session, name, take_text()));
    }
    return image_command(command, session);
}

void mexFunction(int result_count, mxArray *results[], int count, const mxArray *arguments[]) {
    (void)result_count;
    /* `clear mex` must not take the handles' table away from objects that are still alive. */
    if (!mexIsLocked()) mexLock();
    waiting = arguments;
    waiting_count = count;

    const char *kind = take_text();
    const char *command = take_text();
    results[0] = strcmp(kind, "geometry") == 0  ? geometry_command(command, take_handle())
                 : strcmp(kind, "data") == 0    ? data_command(command, take_handle())
                 : strcmp(kind, "session") == 0 ? session_command(command, take_handle())
                                                : library_command(command);
    require(results[0] != NULL, "there is no such command");
}
