classdef Geometry < tomostep.internal.Handle
    %GEOMETRY Where the rays are.
    %   GEOMETRY(ANGLES, [CHANNELS ROWS], Name, Value) is a scanner, with angles in radians.
    %   GEOMETRY('vectors', VECTORS, [CHANNELS ROWS], Name, Value) takes a row of twelve numbers for
    %   each view: the source, the panel's middle, and the steps to its next channel and next row.
    %   GEOMETRY(DATA, Name, Value) is what the file of a tomostep.Data describes.
    %   GEOMETRY('optical', SOURCES, DETECTORS, Name, Value) takes a row of [x y] for each optode.

    methods
        function self = Geometry(first, varargin)
            if isa(first, 'tomostep.Data')
                self.own('geometry', 'geometry_from_data', first.Id);
                first.warn();
                taken = 0;
            elseif strcmp(first, 'optical')
                checked = @(xy) tomostep.internal.samples(xy, [numel(xy) / 2, 2], 'optodes');
                points = @(xy) double(checked(xy)).';
                self.own('geometry', 'optical_geometry', points(varargin{1}), points(varargin{2}));
                taken = 2;
            elseif strcmp(first, 'vectors')
                vectors = self.internal('samples', varargin{1}, ...
                                        [numel(varargin{1}) / 12, 12], 'vectors');
                detector = double(self.internal('samples', varargin{2}, 2, 'detector''s size'));
                self.own('geometry', 'geometry_from_vectors', double(vectors).', ...
                         detector(2), detector(1));
                taken = 2;
            else
                detector = double(tomostep.internal.samples(varargin{1}, 2, 'detector''s size'));
                self.own('geometry', 'geometry', double(first), detector(2), detector(1));
                taken = 1;
            end
            self.set(varargin{taken + 1:end});
        end

        function sides = shape(self)
            %SHAPE The size of a scan: [channels rows views], or [2 detectors sources] if optical.
            sides = fliplr(self.call('shape'));
        end

        function setShifts(self, shifts)
            %SETSHIFTS Move the object's shadow, by a row of [channels rows] for each view.
            sides = self.shape();
            shifts = self.internal('samples', shifts, [sides(3), 2], 'shifts');
            self.call('set_shifts', double(shifts).');
        end
    end
end
