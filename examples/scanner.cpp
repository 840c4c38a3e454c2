// Plays a cone-beam scanner that takes two scans back to back. A detector thread pushes views
// while another thread reconstructs, and the main thread shows a preview that sharpens as they
// come.
//
//     c++ scanner.cpp $(pkg-config --cflags --libs tomostep) -pthread -o scanner
//     ./scanner [FIRST.h5 [SECOND.h5]]

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <future>
#include <random>
#include <thread>

#include <tomostep.hpp>

namespace {

using std::chrono::milliseconds;
using Point = std::array<double, 3>;

const size_t scans = 2, views = 120, rows = 48, channels = 64;
const double pi = 3.14159265358979323846, dose = 5000;
const double source_distance = 200, detector_distance = 400, pitch = 2;

struct Ball {
    Point middle;
    double radius, attenuation;
};

// A ball with a dense grain at its upper left, and a pore that grows from scan to scan.
std::array<Ball, 3> sample(size_t scan) {
    return {
        {{{{0, 0, 0}}, 22, 0.02}, {{{-8, 10, 0}}, 5, 0.04}, {{{9, -6, 0}}, 4.0 + 3 * scan, -0.02}}};
}

double line_integral(size_t scan, double angle, size_t row, size_t channel) {
    const double sin = std::sin(angle), cos = std::cos(angle);
    const double across = (channel - (channels - 1) / 2.0) * pitch;
    const Point source = {{source_distance * sin, -source_distance * cos, 0}};
    const Point way = {{across * cos - detector_distance * sin,
                        across * sin + detector_distance * cos, (row - (rows - 1) / 2.0) * pitch}};
    double sum = 0;
    for (const Ball &ball : sample(scan)) {
        double along = 0, distance = 0, length = 0;
        for (size_t axis = 0; axis < 3; axis++) {
            const double to_middle = ball.middle[axis] - source[axis];
            along += to_middle * way[axis];
            distance += to_middle * to_middle;
            length += way[axis] * way[axis];
        }
        const double squared_miss = distance - along * along / length;
        sum += 2 * ball.attenuation *
               std::sqrt(std::max(0.0, ball.radius * ball.radius - squared_miss));
    }
    return sum;
}

// The detector never waits for the solver: the second scan's frames are held until it is ready.
void acquire(tomostep::Session &session, const std::vector<double> &planned) {
    std::mt19937 random(1);
    std::vector<uint16_t> frame(rows * channels, static_cast<uint16_t>(dose));
    session.push_flat(frame.data(), frame.size());

    for (size_t scan = 0; scan < scans; scan++) {
        for (size_t view = 0; view < views; view++) {
            const double encoder = planned[view] + std::normal_distribution<>(0, 1e-3)(random);
            for (size_t i = 0; i < frame.size(); i++) {
                const double line = line_integral(scan, encoder, i / channels, i % channels);
                frame[i] = std::poisson_distribution<uint16_t>(dose * std::exp(-line))(random);
            }
            session.push_view(view, encoder, frame.data(), frame.size());
            std::this_thread::sleep_for(milliseconds(5));
        }
        session.finish();
    }
}

void reconstruct(tomostep::Session &session, const std::vector<std::string> &outputs) {
    using tomostep::Status;
    for (size_t scan = 0; scan < scans; scan++) {
        if (scan > 0) session.reset();
        Status status;
        do {
            session.wait(1);
            status = session.step(0.05);
        } while (status == Status::running || status == Status::time_up ||
                 status == Status::waiting);
        if (status == Status::cancelled) return;

        std::printf("scan %d: %d views\n", int(scan + 1), int(session.report().views));
        for (const tomostep::Finding &finding : session.findings())
            std::printf("%s: %s\n", finding.kind.c_str(), finding.message.c_str());
        session.set_metadata("scan", std::to_string(scan + 1));
        if (scan < outputs.size()) session.save(outputs[scan]);
    }
}

// Any thread may read a plane, even during a step.
void draw(const tomostep::Session &session) {
    const tomostep::Shape shape = session.shape();
    std::vector<uint16_t> plane(shape[1] * shape[2]);
    session.plane_uint16(tomostep::Axis::slice, shape[0] / 2, {-0.005, 0.055}, plane.data(),
                         plane.size());
    std::printf("%d views behind\n", int(session.pending_views()));
    for (size_t row = 1; row < shape[1]; row += 3) {
        for (size_t column = 0; column < shape[2]; column++)
            std::putchar(" .+#"[plane[row * shape[2] + column] / 16384]);
        std::putchar('\n');
    }
}

} // namespace

int main(int argc, char **argv) try {
    std::vector<double> planned(views);
    for (size_t view = 0; view < views; view++) planned[view] = 2 * pi * view / views;

    tomostep::Geometry geometry(planned, rows, channels);
    geometry.set("geometry", "cone");
    geometry.set("source-distance", source_distance);
    geometry.set("detector-distance", detector_distance);
    geometry.set("channel-size", pitch);
    geometry.set("size", channels);
    tomostep::Session session(geometry, tomostep::Data()); // Empty data makes it live.
    session.set("back-to-back", "on");
    session.prepare();

    auto solver =
        std::async(std::launch::async, [&] { reconstruct(session, {argv + 1, argv + argc}); });
    auto detector = std::async(std::launch::async, [&] {
        try {
            acquire(session, planned);
        } catch (...) {
            session.cancel(); // Or the solver would wait for ever.
            throw;
        }
    });
    while (solver.wait_for(milliseconds(250)) == std::future_status::timeout) draw(session);
    detector.get();
    solver.get();
    draw(session);
} catch (const tomostep::Error &error) {
    std::fprintf(stderr, "error: %s\n", error.what());
    return 1;
}
