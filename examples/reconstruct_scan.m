function volume = reconstruct_scan(path)
%RECONSTRUCT_SCAN Reconstruct the scan in a file, printing its progress.
data = tomostep.Data();
data.open(path);
session = tomostep.Session(tomostep.Geometry(data), data);
session.prepare();
fprintf('center %.2f\n', session.get('center'));

status = 'running';
while strcmp(status, 'running')
    status = session.step();
    report = session.report();
    fprintf('iteration %3d  cost %.7g\n', report.iterations, report.cost);
end
volume = session.image();
end
