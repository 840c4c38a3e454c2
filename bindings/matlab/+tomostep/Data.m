classdef Data < tomostep.internal.Handle
    %DATA Measurements, from a file or from arrays.
    %   DATA(Name, Value) is empty until OPEN or SETFRAMES fills it.

    properties (Access = private, Transient)
        % The library reads these arrays where they are. Holding them shares their memory.
        Lent = cell(1, 7)
    end

    methods
        function self = Data(varargin)
            self.own('data', 'data');
            self.set(varargin{:});
        end

        function open(self, path)
            %OPEN Find a scan in a file, as the options direct.
            self.call('open', char(path));
            self.warn();
        end

        function text = inspect(self, path)
            %INSPECT What a file holds, what is missing and which option supplies it.
            text = self.call('inspect', char(path));
        end

        function found = findings(self)
            %FINDINGS Every warning so far: a kind, a message, and name-value pairs that mend it.
            found = self.listFindings();
        end

        function setFrames(self, role, frames)
            %SETFRAMES Take a (channel, row, frame) array, without copying it.
            %   ROLE is 'counts', 'flats', 'darks', 'background', 'lineIntegrals', 'weights' or
            %   'badPixels': one frame, which is not 0 at the pixels that are to get no weight.
            roles = {'counts', 'flats', 'darks', 'background', 'lineIntegrals', 'weights', ...
                     'badPixels'};
            code = find(strcmpi(role, roles));
            if isempty(code)
                error('tomostep:argument', 'the role must be one of %s', strjoin(roles, ', '));
            end
            frames = tomostep.internal.samples(frames, [], role);
            if isscalar(frames) || ndims(frames) > 3
                error('tomostep:argument', 'the %s must be channels x rows x frames', role);
            end
            self.call('set_frames', code, frames, ...
                      size(frames, 3), size(frames, 2), size(frames, 1));
            self.Lent{code} = frames;
        end

        function setOptical(self, amplitude, phase)
            %SETOPTICAL Copy two (detector, source) arrays, in which NaN marks a missing pair.
            self.call('set_optical', double(amplitude), double(phase));
        end

        function setOpticalReference(self, amplitude, phase)
            %SETOPTICALREFERENCE Copy the same pairs, measured on a uniform medium.
            self.call('set_optical_reference', double(amplitude), double(phase));
        end

        function follow(self, path)
            %FOLLOW Follow an HDF5 file that is still being written.
            self.call('follow', char(path));
            self.warn();
        end

        function [views, isComplete] = poll(self, session)
            %POLL Push what is new in the followed file to a prepared session.
            result = self.call('poll', session.Id);
            self.warn();
            views = result(1);
            isComplete = result(2) == 1;
        end

        function delete(self)
            % The library must let go of the arrays before they are freed.
            if ~isempty(self.Id)
                self.call('destroy');
                self.Id = [];
            end
            self.Lent = {};
        end
    end
end
