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

function live_session()
    geometry = Geometry(ANGLES, (CHANNELS, 2); center = OPTIONS.center, size = CHANNELS)
    return prepare!(Session(geometry, Data(; gain = 1)))
end

@testset "Tomostep" begin
    volume = reconstruct(COUNTS, ANGLES; flats = FLAT, OPTIONS...)

    @testset "the disc is at the upper left" begin
        @test size(volume) == (CHANNELS, CHANNELS, 2)
        @test isapprox(volume[12, 16, 1], 0.05; rtol = 0.1)
        @test volume[37, 16, 1] < 0.005
        @test volume[12, 33, 1] < 0.005
    end

    @testset "pushed views give the same image" begin
        session = live_session()
        Tomostep.push_flat!(session, FLAT)
        for (index, angle) in enumerate(ANGLES)
            Tomostep.push_view!(session, index, angle, COUNTS[:, :, index])
        end
        Tomostep.finish!(session)
        @test !isempty(collect(session))
        @test isapprox(image(session), volume; rtol = 0.05)
    end

    @testset "back projection is the adjoint of projection" begin
        session = live_session()
        forward = sum(Tomostep.project(session, volume) .* COUNTS)
        backward = sum(volume .* Tomostep.back_project(session, COUNTS))
        @test isapprox(forward, backward; rtol = 1.0e-4)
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
