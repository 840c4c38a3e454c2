function volume = reconstruct(scan, varargin)
%RECONSTRUCT The (row, column, slice) volume of a scan in a file or in an array.
%   RECONSTRUCT(PATH, Name, Value) reads a file.
%   RECONSTRUCT(COUNTS, ANGLES, Name, Value) takes (channel, row, view) counts, or (channel, view)
%   for one slice, and angles in radians. The names Flats, Darks, Background, Weights and BadPixels
%   then each take a stack of frames, one frame or a constant; 'LineIntegrals', true says that the
%   array holds line integrals. Other names are from tomostep.options().
data = tomostep.Data();
if ischar(scan) || isa(scan, 'string')
    options = varargin;
    setOwn(data, options);
    data.open(scan);
    geometry = tomostep.Geometry(data);
elseif nargin < 2 || ~isnumeric(varargin{1})
    error('tomostep:argument', 'an array needs its angles, in radians');
else
    detector = [size(scan, 1), 1];
    if ~ismatrix(scan)
        detector(2) = size(scan, 2);
    end
    options = lend(data, scan, detector, varargin(2:end));
    setOwn(data, options);
    geometry = tomostep.Geometry(varargin{1}, detector);
end
setOwn(geometry, options);
session = tomostep.Session(geometry, data);
setOwn(session, options);
session.prepare();
session.run();
volume = session.image();
end

function setOwn(object, pairs)
for option = tomostep.internal.parse(pairs)
    % Vectors stand in for a file's angles, and are read with it.
    isShared = strcmp(object.Kind, 'data') && strcmp(option.name, 'vectors-from');
    if isShared || strcmp(option.scope, object.Kind)
        object.set(option.name, option.value);
    end
end
end

function pairs = lend(data, scan, detector, pairs)
% Gives the data every array, and returns the pairs that are options.
role = 'counts';
for k = fliplr(1:2:numel(pairs) - 1)
    [name, value] = pairs{k:k + 1};
    if any(strcmpi(name, {'LineIntegrals', 'line_integrals'}))
        if value
            role = 'lineIntegrals';
        end
        pairs(k:k + 1) = [];
    elseif any(strcmpi(name, {'flats', 'darks', 'background', 'weights', 'badPixels'})) ...
            && (isnumeric(value) || islogical(value))
        data.setFrames(name, stack(value, detector, name));
        pairs(k:k + 1) = [];
    end
end
data.setFrames(role, stack(scan, detector, role));
end

function frames = stack(frames, detector, name)
if isscalar(frames)
    frames = repmat(frames, detector);
end
count = ceil(numel(frames) / prod(detector));
frames = reshape(tomostep.internal.samples(frames, [detector, count], name), [detector, count]);
end
