// The C++ header. Writes the scan's volume as raw floats, and checks the rest by itself.
//
//     wrapper SCAN RAW_FLOATS

#undef NDEBUG
#include <cassert>
#include <cmath>
#include <fstream>
#include <numeric>

#include <tomostep.hpp>

using namespace tomostep;

template <class Call>
static Error error_of(Call call) {
    try {
        call();
    } catch (const Error &error) {
        return error;
    }
    throw std::logic_error("nothing was thrown");
}

static double dot(const std::vector<float> &a, const std::vector<float> &b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

static void a_bad_argument_is_an_exception_with_our_message(const std::string &scan) {
    const Error error = error_of([&] { reconstruct(scan, {{"beta", -1}}); });
    assert(error.status() == TOMOSTEP_ERROR_ARGUMENT);
    assert(std::string(error.what()).find("'beta' must be a number") == 0);
    assert(error_of([] { reconstruct("no-such-scan.h5"); }).status() == TOMOSTEP_ERROR_FILE);
}

static void a_handle_is_destroyed_with_its_last_owner() {
    tomostep_data first, second;
    {
        Data data, other;
        first = data.handle(), second = other.handle();
        other = std::move(data);
        assert(tomostep_data_destroy(second) == TOMOSTEP_ERROR_HANDLE);
        other.set(TOMOSTEP_OPTION_GAIN, 2);
        assert(other.handle() == first && other.text("gain") == "2");
    }
    assert(tomostep_data_destroy(first) == TOMOSTEP_ERROR_HANDLE);
}

static void projected_counts_come_back_as_the_image(const std::string &scan) {
    Data data;
    data.open(scan);
    Session session(Geometry(data), data);
    session.prepare();
    assert(session.run() == Status::converged);
    const Volume image = session.image(), lines = session.project(image.values);
    const double energy = dot(lines.values, lines.values);
    assert(std::abs(dot(image.values, session.back_project(lines.values).values) / energy - 1) <
           1e-4);

    std::vector<float> counts, flat(lines.shape[1] * lines.shape[2], 1e6f);
    std::vector<double> angles;
    for (float line : lines.values) counts.push_back(1e6f * std::exp(-line));
    while (angles.size() < lines.shape[0]) angles.push_back(M_PI * angles.size() / lines.shape[0]);
    const Volume again = reconstruct(counts, flat, {}, angles, lines.shape[1], lines.shape[2],
                                     {{"gain", 1}, {"center", session.number("center")}});
    assert(again.shape == image.shape);
    assert(std::abs(dot(again.values, image.values) / dot(image.values, image.values) - 1) < 0.02);
}

static void an_exception_in_progress_reaches_the_caller(const std::string &scan) {
    Data data;
    data.open(scan);
    Session session(Geometry(data), data);
    const auto give_up = [](double) -> bool { throw Error(-100, "enough"); };
    assert(error_of([&] { session.reconstruct_to("whole.h5", give_up); }).status() == -100);
    assert(session.reconstruct_to("whole.h5", [](double) { return false; }) == Status::cancelled);
    assert(!std::ifstream("whole.h5"));
    assert(session.reconstruct_to("whole.h5") == Status::converged && std::ifstream("whole.h5"));
}

int main(int argc, char **argv) {
    assert(argc == 3);
    const Volume volume = reconstruct(argv[1], {{"threads", 1}, {"prior", "qggmrf"}});
    std::ofstream(argv[2], std::ios::binary)
        .write(reinterpret_cast<const char *>(volume.values.data()), 4 * volume.values.size());

    a_bad_argument_is_an_exception_with_our_message(argv[1]);
    a_handle_is_destroyed_with_its_last_owner();
    projected_counts_come_back_as_the_image(argv[1]);
    an_exception_in_progress_reaches_the_caller(argv[1]);
}
