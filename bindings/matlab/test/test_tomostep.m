function test_tomostep()
%TEST_TOMOSTEP The package's tests, for MATLAB or Octave.
% A disc 8 pixels left of the axis and 12 above it, and twice as dense in the second row.
scan.angles = (0:59) * pi / 60;
miss = (-23.5:23.5)' - (-8 * cos(scan.angles) + 12 * sin(scan.angles));
scan.lines = reshape(0.1 * sqrt(max(0, 25 - miss.^2)), 48, 1, 60) .* [1 2];
scan.counts = uint16(50000 * exp(-scan.lines));

arraysGiveTheDiscAtTheUpperLeft(scan);
framesOutliveTheirVariables(scan);
pushedViewsGiveTheSameImage(scan);
projectionsAndImagesKeepTheirOrder(scan);
errorsCarryOurMessageAndAnIdentifier(scan);
handlesGoWithTheirObjects(scan);
disp('all passed');
end

function assertShowsTheDisc(volume)
assert(isequal(size(volume), [48 48 2]) && isa(volume, 'single'));
assert(all(abs(squeeze(volume(12, 16, :)) - [0.05; 0.1]) < 0.008));
assert(all([volume(37, 16, 1), volume(12, 33, 1), volume(16, 9, 1)] < 0.005));
end

function session = sessionOf(scan, isLive)
data = tomostep.Data('Gain', 1);
if ~isLive
    data.setFrames('counts', scan.counts + 0);
    data.setFrames('flats', repmat(50000, 48, 2));
end
geometry = tomostep.Geometry(scan.angles, [48 2], 'Center', 23.5, 'Size', 48);
session = tomostep.Session(geometry, data);
end

function arraysGiveTheDiscAtTheUpperLeft(scan)
known = {'Center', 23.5, 'size', 48, 'pixel_size', 1, 'Gain', 1};
assertShowsTheDisc(tomostep.reconstruct(scan.counts, scan.angles, 'Flats', 50000, known{:}));
assertShowsTheDisc(tomostep.reconstruct(scan.lines, scan.angles, 'LineIntegrals', true, ...
                                        'Weights', scan.counts, known{:}));
slice = tomostep.reconstruct(squeeze(scan.counts(:, 1, :)), scan.angles, 'Flats', 50000, known{:});
assert(ismatrix(slice) && abs(slice(12, 16) - 0.05) < 0.008);
end

function framesOutliveTheirVariables(scan)
session = sessionOf(scan, false);
reused = arrayfun(@(~) {zeros(48, 2, 60, 'uint16')}, 1:20); %#ok<NASGU>
session.prepare();
assert(strcmp(session.run(), 'converged'));
assertShowsTheDisc(session.image());
assert(session.get('Beta') > 0 && session.get('Positivity') && isempty(session.get('Densities')));
end

function pushedViewsGiveTheSameImage(scan)
session = sessionOf(scan, true);
session.prepare();
assert(strcmp(session.step(), 'waiting'));
session.pushFlat(repmat(50000, 48, 2));
session.pushDark(zeros(48, 2));
session.pushViews(60, scan.angles(60), scan.counts(:, :, 60));
session.pushViews(1:59, scan.angles(1:59), scan.counts(:, :, 1:59));
session.finish();
session.run();
report = session.report();
assert(report.views == 60);
assertShowsTheDisc(session.image());
end

function projectionsAndImagesKeepTheirOrder(scan)
session = sessionOf(scan, false);
session.prepare();
session.run();
volume = session.image();
lines = session.project(volume);
assert(norm(lines(:) - scan.lines(:)) < 0.05 * norm(scan.lines(:)));
back = session.backProject(lines);
assert(abs(dot(back(:), volume(:)) / dot(lines(:), lines(:)) - 1) < 1e-3);
session.reset();
session.setImage(volume);
assert(isequal(session.image(), volume));
end

function assertFails(call, kind, start)
try
    call();
catch failure
    assert(strcmp(failure.identifier, ['tomostep:' kind]), failure.message);
    assert(strncmp(failure.message, start, numel(start)), failure.message);
    return
end
error('no %s error was raised', kind);
end

function errorsCarryOurMessageAndAnIdentifier(scan)
session = sessionOf(scan, false);
assertFails(@() session.set('Beta', -1), 'argument', '''beta'' must be a number');
assertFails(@() session.set('Betta', 1), 'argument', 'there is no option');
assertFails(@() session.set('Beta'), 'argument', 'options must come in pairs');
assertFails(@() session.step(), 'state', 'the session is not prepared');
assertFails(@() session.setImage(zeros(2, 48, 48)), 'argument', 'the image must be');
assertFails(@() tomostep.Geometry(scan.angles, [48 -2]), 'argument', 'expected a whole');
assertFails(@() tomostep.reconstruct(1i * scan.lines, scan.angles), 'argument', 'the counts');
assertFails(@() tomostep.reconstruct('no-such-%s.h5'), 'file', 'no-such-%s.h5');
end

function handlesGoWithTheirObjects(scan)
session = sessionOf(scan, false);
id = session.Id;
clear session
assertFails(@() tomostep.internal.gateway('session', 'prepare', id), 'handle', 'the session');
end
