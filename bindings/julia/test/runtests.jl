using Test
using Tomostep

# A disc at the upper left: 8 pixels left of the axis and 12 above it.
const ANGLES = range(0, π; length = 61)[1:60]
const CHANNELS = 48
const FLAT = fill(1.0e5, CHANNELS, 2)
const OPTIONS = (gain = 1, center = (CHANNELS - 1) / 2, size = CHANNELS)

function chord(channel, angle)
    miss = channel - (CHANNELS + 1) / 2 - (-8 * cos(angle) + 12 * sin(angle))
    return 2 * sqrt(max(0, 5^2 - miss^2))
end

const COUNTS = [1.0e5 * exp(-0.05 * chord(c, a)) for c in 1:CHANNELS, _ in 1:2, a in ANGLES]

scanner() = Geometry(ANGLES, (CHANNELS, 2); center = OPTIONS.center, size = CHANNELS)
live_session() = prepare!(Session(scanner(), Data(; gain = 1)))

function session_with_counts(; options...)
    data = Data(; gain = 1)
    Tomostep.set_frames!(data, :counts, COUNTS)
    Tomostep.set_frames!(data, :flats, FLAT)
    return Session(scanner(), data; options...)
end

"Two optodes along each side of a square of 8 cm, just under its surface."
function optodes(shift)
    points = [(8 * ((k + shift) / 2 - 0.5) + 3.9im) * im^turn for turn in 0:3 for k in 0:1]
    return permutedims([real(points) imag(points)])
end

function optical_session(data)
    medium = (side = 8, size = 33, length_unit = :cm, scattering = 10, background = 0.02)
    return prepare!(Session(Geometry(optodes(0.25), optodes(0.75); medium...), data))
end

@testset "Tomostep" begin
    volume = reconstruct(COUNTS, ANGLES; flats = FLAT, OPTIONS...)

    @testset "the disc is at the upper left" begin
        @test size(volume) == (CHANNELS, CHANNELS, 2)
        @test isapprox(volume[12, 16, 1], 0.05; rtol = 0.1)
        @test volume[37, 16, 1] < 0.005
        @test volume[12, 33, 1] < 0.005
    end

    @testset "views pushed by another thread give the same image" begin
        session = live_session()
        @test step!(session) == Tomostep.WAITING
        detector = Threads.@spawn begin
            Tomostep.push_flat!(session, FLAT .+ 7)
            Tomostep.push_dark!(session, fill(7, CHANNELS, 2))
            for (index, angle) in enumerate(ANGLES)
                Tomostep.push_view!(session, index, angle, COUNTS[:, :, index] .+ 7)
                sleep(0.001)
            end
            Tomostep.finish!(session)
        end
        while !istaskdone(detector)
            step!(session)
            yield()
        end
        @test run!(fetch(detector)) == Tomostep.CONVERGED
        @test isapprox(image(session), volume; rtol = 0.05)
    end

    @testset "back projection is the adjoint of projection" begin
        session = live_session()
        forward = sum(Tomostep.project(session, volume) .* COUNTS)
        backward = sum(volume .* Tomostep.back_project(session, COUNTS))
        @test isapprox(forward, backward; rtol = 1.0e-4)
    end

    @testset "options are read back as they were set or chosen" begin
        session = session_with_counts(; solver = :icd, positivity = false, iterations = 3)
        @test session[:solver] == "icd"
        @test !session[:positivity]
        @test session[:iterations] == 3
        @test session[:beta] === nothing
        @test Tomostep.memory(session) > sizeof(volume)
        @test prepare!(session)[:beta] > 0
        @test :pixel_size in [option.name for option in Tomostep.options()]
    end

    @testset "a run can be cancelled, stored, reset and started from an image" begin
        session = prepare!(session_with_counts(; iterations = 2, tolerance = 0))
        @test step!(Tomostep.cancel!(session)) == Tomostep.CANCELLED
        @test [state.iterations for state in session] == [1, 2]

        checkpoint = joinpath(mktempdir(), "checkpoint")
        Tomostep.save_checkpoint(session, checkpoint)
        restored = prepare!(session_with_counts(; iterations = 2, tolerance = 0))
        @test image(Tomostep.restore_checkpoint!(restored, checkpoint)) == image(session)

        @test report(Tomostep.reset!(session; keep_image = true)).iterations == 0
        @test image(session) == image(restored)
        @test image(Tomostep.set_image!(session, volume)) == volume
        @test_throws DimensionMismatch Tomostep.set_image!(session, volume[:, :, 1])
    end

    @testset "a heavy proximal term gives its own image" begin
        session = prepare!(session_with_counts(; proximal_weight = 1.0e12))
        target = reverse(volume; dims = 1)
        run!(Tomostep.set_proximal_image!(session, target))
        @test isapprox(image(session), target; rtol = 0.01)
    end

    @testset "labels index the densities" begin
        session = prepare!(session_with_counts(; densities = [0, 0.05]))
        run!(session)
        @test Float32[0, 0.05][Tomostep.labels(session)] == image(session)
        @test Tomostep.labels(session)[12, 16, 1] == 2
    end

    @testset "light finds an absorbing spot at the upper left" begin
        absorption = [0.02 + 0.05 * (hypot(r - 11, c - 13) < 4) for r in 1:33, c in 1:33]
        parts = Tomostep.project(optical_session(Data(; frequency = 2.0e8)), absorption)
        light = complex.(parts[1, :, :], parts[2, :, :])
        data = Tomostep.set_optical!(Data(; frequency = 2.0e8), abs.(light), angle.(light))
        session = optical_session(data)
        run!(session)
        peak = argmax(image(session))
        @test hypot(peak[1] - 11, peak[2] - 13) < 4
    end

    @testset "warnings are logged" begin
        degrees = rad2deg.(ANGLES)
        @test_logs (:warn, r"degrees") match_mode = :any begin
            reconstruct(COUNTS, degrees; flats = FLAT, solver = :fbp, OPTIONS...)
        end
    end

    @testset "errors carry the library's message" begin
        session = Session(Geometry(ANGLES, (CHANNELS, 2)))
        failure = try
            session[:beta] = -1
        catch thrown
            thrown
        end
        @test failure isa TomostepError
        @test occursin("'beta' must be", failure.message)
        close(session)
        @test_throws TomostepError report(session)
    end
end
