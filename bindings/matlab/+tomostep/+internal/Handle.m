classdef Handle < handle
    %HANDLE Owns one of the library's handles, and gives access to its options.

    properties (SetAccess = protected, Hidden, Transient)
        Kind = ''
        Id = []
    end

    methods
        function set(self, varargin)
            %SET Set options from name-value pairs. [] restores a default.
            for option = self.internal('parse', varargin)
                value = option.value;
                isNumeric = isnumeric(value) || islogical(value);
                if isempty(value)
                    self.call('set_text', option.name, 'auto');
                elseif isNumeric && isscalar(value) && option.isNumber
                    self.call('set_number', option.name, double(value));
                elseif isNumeric
                    list = sprintf('%.17g,', value);
                    self.call('set_text', option.name, list(1:end - 1));
                else
                    self.call('set_text', option.name, char(value));
                end
            end
        end

        function value = get(self, name)
            %GET An option's value, or [] if it is automatic and nothing has been chosen.
            option = self.internal('parse', {name, []});
            value = self.call('get_text', option.name);
            if strcmp(value, 'auto')
                value = [];
            elseif option.isNumber && any(strcmp(value, {'on', 'off'}))
                value = strcmp(value, 'on');
            elseif option.isNumber
                value = str2double(value);
            end
        end

        function delete(self)
            if ~isempty(self.Id)
                self.call('destroy');
                self.Id = [];
            end
        end
    end

    methods (Hidden)
        function result = call(self, command, varargin)
            if isempty(self.Id)
                error('tomostep:handle', 'the %s handle has been destroyed', self.Kind);
            end
            result = self.internal('gateway', self.Kind, command, self.Id, varargin{:});
        end

        function result = internal(~, name, varargin)
            % Octave scans its whole path each time that it meets a package's name, but not a handle.
            persistent functions
            if isempty(functions)
                functions = struct('gateway', @tomostep.internal.gateway, ...
                                   'parse', @tomostep.internal.parse, ...
                                   'samples', @tomostep.internal.samples);
            end
            result = feval(functions.(name), varargin{:});
        end

        function found = listFindings(self)
            found = struct('kind', {}, 'message', {}, 'options', {});
            for k = 1:self.call('count_findings')
                part = @(which) self.call('finding', k - 1, which);
                found(k) = tomostep.internal.finding(part(1), part(2), part(3));
            end
        end

        function warn(self)
            message = self.call('take_warning');
            while ~isempty(message)
                warning('tomostep:warning', '%s', message);
                message = self.call('take_warning');
            end
        end

        function own(self, kind, constructor, varargin)
            self.Id = tomostep.internal.gateway('library', constructor, varargin{:});
            self.Kind = kind;
        end
    end
end
