// Plays a scanner: a detector thread pushes views while another thread reconstructs, and the main
// thread shows a preview that sharpens as the views arrive.
//
//     c++ scanner.cpp $(pkg-config --cflags --libs tomostep) -pthread -o scanner
//     ./scanner [VOLUME.h5]

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <future>
#include <mutex>
#include <random>
#include <thread>

#include <tomostep.hpp>

namespace {

using std::chrono::milliseconds;

const size_t views = 120, rows = 4, channels = 96;
const double pi = 3.14159265358979323846, dose = 5000, center = (channels - 1) / 2.0;

// A cylinder, with a dense rod at the upper left and a hole at the lower right.
const struct {
    double x, y, radius, attenuation;
} object[] = {{0, 0, 40, 0.01}, {-15, 18, 9, 0.02}, {16, -10, 12, -0.01}};

double line_integral(double angle, size_t channel) {
    double sum = 0;
    for (const auto &disc : object) {
        const double miss = channel - center - disc.x * std::cos(angle) - disc.y * std::sin(angle);
        sum += 2 * disc.attenuation *
               std::sqrt(std::max(0.0, disc.radius * disc.radius - miss * miss));
    }
    return sum;
}

void acquire(tomostep::Session &session, const std::vector<double> &planned) {
    std::mt19937 random(1);
    std::vector<uint16_t> frame(rows * channels, static_cast<uint16_t>(dose));
    session.push_flat(frame.data(), frame.size());

    for (size_t shot = 0; shot < views; shot++) {
        // An interlaced order spreads the first views over the half turn.
        const size_t view = shot * 47 % views;
        const double encoder = planned[view] + std::normal_distribution<>(0, 1e-3)(random);
        for (size_t i = 0; i < frame.size(); i++) {
            const double mean = dose * std::exp(-line_integral(encoder, i % channels));
            frame[i] = std::poisson_distribution<uint16_t>(mean)(random);
        }
        session.push_view(view, encoder, frame.data(), frame.size());
        std::this_thread::sleep_for(milliseconds(5));
    }
    session.finish();
}

// The latest image, passed from the thread that steps to the one that draws.
struct Preview {
    std::mutex lock;
    tomostep::Volume image;
    tomostep::Report report;
};

void reconstruct(tomostep::Session &session, Preview &preview) {
    using tomostep::Status;
    Status status;
    do {
        status = session.step(0.02);
        if (status == Status::waiting) std::this_thread::sleep_for(milliseconds(2));
        std::lock_guard<std::mutex> held(preview.lock);
        session.image(preview.image.values.data(), preview.image.values.size());
        preview.report = session.report();
    } while (status == Status::running || status == Status::time_up || status == Status::waiting);
}

void draw(Preview &preview) {
    std::unique_lock<std::mutex> held(preview.lock);
    const tomostep::Volume image = preview.image;
    const tomostep::Report report = preview.report;
    held.unlock();

    std::printf("%d views, %d iterations\n", int(report.views), int(report.iterations));
    for (size_t row = 2; row < image.shape[1]; row += 4) {
        for (size_t column = 1; column < image.shape[2]; column += 2) {
            const long shade = std::lround(image(rows / 2, row, column) / 0.01);
            std::putchar(" .+#"[std::min(std::max(shade, 0L), 3L)]);
        }
        std::putchar('\n');
    }
}

} // namespace

int main(int argc, char **argv) try {
    std::vector<double> planned(views);
    for (size_t view = 0; view < views; view++) planned[view] = pi * view / views;

    tomostep::Geometry geometry(planned, rows, channels);
    geometry.set("center", center);
    tomostep::Session session(geometry, tomostep::Data()); // Empty data makes it live.
    session.prepare();

    Preview preview{{}, session.image(), session.report()};
    auto solver = std::async(std::launch::async, [&] { reconstruct(session, preview); });
    auto detector = std::async(std::launch::async, [&] {
        try {
            acquire(session, planned);
        } catch (...) {
            session.cancel(); // Or the solver would wait for ever.
            throw;
        }
    });
    while (solver.wait_for(milliseconds(200)) == std::future_status::timeout) draw(preview);
    detector.get();
    solver.get();

    draw(preview);
    if (argc > 1) session.save(argv[1]);
} catch (const tomostep::Error &error) {
    std::fprintf(stderr, "error: %s\n", error.what());
    return 1;
}
