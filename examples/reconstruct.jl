# Reconstructs the scan in a file, printing its progress.
#
#     julia reconstruct.jl SCAN.h5 VOLUME.h5

using Tomostep

data = Data(ARGS[1])
session = prepare!(Session(Geometry(data), data))
println("center ", session[:center])
for state in session
    println("iteration ", state.iterations, "  cost ", state.cost)
end
Tomostep.save(session, ARGS[2])
