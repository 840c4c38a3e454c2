classdef Session < tomostep.internal.Handle
    %SESSION One reconstruction.
    %   SESSION(GEOMETRY, DATA, Name, Value). With empty data it is live, and takes pushed views.
    %   Images are (row, column, slice), so IMAGESC shows a slice the right way up.

    properties (Access = private, Transient)
        % Until prepare, living data spare the library a copy of the arrays that it was lent.
        Source
        Frame
        Thrown
    end

    methods
        function self = Session(geometry, data, varargin)
            if ~isa(geometry, 'tomostep.Geometry') || ~isa(data, 'tomostep.Data')
                error('tomostep:argument', 'a session needs a Geometry and a Data');
            end
            sides = geometry.shape();
            self.own('session', 'session', geometry.Id, data.Id);
            self.Source = data;
            self.Frame = sides(1:2);
            self.set(varargin{:});
        end

        function bytes = memory(self)
            %MEMORY The bytes that PREPARE will take.
            bytes = self.call('memory');
        end

        function sides = shape(self)
            %SHAPE The image's [rows columns slices].
            sides = self.call('shape');
            sides = sides([2 3 1]);
        end

        function found = findings(self)
            %FINDINGS Every warning so far: a kind, a message, and name-value pairs that mend it.
            found = self.listFindings();
        end

        function varargout = prepare(self, progress)
            %PREPARE Start the threads, take all the memory, read the data and make a first image.
            %   PROGRESS(FRACTION) hears how far it has come, and returns whether to go on. If asked
            %   for, the status is running, or cancelled for a session that is still unprepared.
            self.Thrown = [];
            if nargin == 2
                status = self.callForStatus('prepare_with_progress', @(at) self.hear(progress, at));
            else
                status = self.callForStatus('prepare');
            end
            if ~isempty(self.Thrown)
                rethrow(self.Thrown);
            end
            self.warn();
            if strcmp(status, 'running')
                self.Source = [];
            end
            varargout(1:nargout) = {status};
        end

        function status = step(self, seconds)
            %STEP Run one iteration, or as much of it as fits in SECONDS.
            %   STATUS is running, converged, iterationLimit, cancelled, timeUp or waiting.
            if nargin == 2
                status = self.callForStatus('step', double(seconds));
            else
                % Ctrl-C is seen only between calls, so a long iteration is taken in pieces.
                status = 'timeUp';
                while strcmp(status, 'timeUp')
                    status = self.step(0.25);
                end
            end
            self.warn();
        end

        function status = run(self)
            %RUN Step until there is a reason to stop. Ctrl-C leaves a valid image.
            status = 'running';
            while strcmp(status, 'running')
                status = self.step();
            end
        end

        function state = report(self)
            %REPORT The iterations, cost, change and time after the latest step, as a struct.
            state = self.call('report');
        end

        function cancel(self)
            %CANCEL Make the next step return 'cancelled', as from a button's callback.
            self.call('cancel');
        end

        function reset(self, keepImage)
            %RESET Start a new run in the same memory, from the present image if KEEPIMAGE is true.
            self.call('reset', double(nargin == 2 && keepImage));
        end

        function replaceScan(self, geometry, data, keepImage)
            %REPLACESCAN Read another scan of the same shape into a prepared session, and reset it.
            self.call('replace_scan', geometry.Id, data.Id, double(nargin == 4 && keepImage));
            self.warn();
        end

        function volume = image(self, window)
            %IMAGE The present image; as uint16 if there is a WINDOW of [black white].
            if nargin == 2
                volume = self.call('image_uint16', double(window(1)), double(window(2)));
            else
                volume = self.call('image');
            end
            volume = permute(volume, [2 1 3]);
        end

        function values = plane(self, dim, index, window)
            %PLANE The image at one INDEX along DIM, as a matrix; as uint16 if there is a WINDOW.
            where = {mod(double(dim), 3), double(index) - 1};
            if ~any(dim == 1:3)
                error('tomostep:argument', 'the dimension must be 1, 2 or 3');
            elseif nargin == 4
                values = self.call('plane_uint16', where{:}, double(window(1)), double(window(2)));
            else
                values = self.call('plane', where{:});
            end
            orders = {[1 3 2], [2 3 1], [2 1 3]};
            values = permute(values, orders{dim});
        end

        function volume = labels(self)
            %LABELS Each voxel's segment (sbo) or the index of its density (segment), from 1.
            volume = permute(self.call('labels'), [2 1 3]) + 1;
        end

        function setImage(self, volume)
            %SETIMAGE Replace the image, and start the run again from it.
            self.call('set_image', self.inRowOrder(volume));
        end

        function setProximalImage(self, volume)
            %SETPROXIMALIMAGE Set the image toward which the option ProximalWeight pulls.
            self.call('set_proximal_image', self.inRowOrder(volume));
        end

        function projections = project(self, volume)
            %PROJECT An image's line integrals, as (channel, row, view).
            projections = self.call('project', self.inRowOrder(volume));
        end

        function volume = backProject(self, projections)
            %BACKPROJECT The exact adjoint of PROJECT.
            expected = fliplr(self.call('projection_shape'));
            projections = single(self.internal('samples', projections, expected, 'projections'));
            volume = permute(self.call('back_project', projections), [2 1 3]);
        end

        function pushViews(self, views, angles, frames)
            %PUSHVIEWS Copy in (channel, row, view) frames, each with an index and an angle.
            if ~all(views(:) >= 1 & views(:) == round(views(:)))
                error('tomostep:argument', 'views must be indices from 1');
            end
            frames = self.internal('samples', frames, [self.Frame, numel(views)], 'frames');
            self.call('push_views', uint64(views) - 1, double(angles), frames);
        end

        function pushView(self, view, angle, frame, varargin)
            %PUSHVIEW Copy in one (channel, row) frame, with its index and its angle.
            %   In a geometry made from vectors, ANGLE may be the view's twelve numbers. A last
            %   argument is the exposure: a time or a monitor count, in one unit for views and flats.
            self.pushFrame(1, double(view) - 1, double(angle), frame, 'frame', varargin{:});
        end

        function pushFlat(self, frame, varargin)
            %PUSHFLAT Copy in one frame taken with the beam on and no object, and any exposure.
            self.pushFrame(2, 0, 0, frame, 'flat', varargin{:});
        end

        function pushDark(self, frame)
            %PUSHDARK Copy in one (channel, row) frame taken with the beam off.
            self.pushFrame(3, 0, 0, frame, 'dark');
        end

        function withdrawView(self, view)
            %WITHDRAWVIEW Take a view back, as if it had never been pushed.
            self.call('withdraw_view', double(view) - 1);
        end

        function count = pendingViews(self)
            %PENDINGVIEWS The views that have been pushed and that the image does not show yet.
            count = self.call('pending_views');
        end

        function hasWork = wait(self, seconds)
            %WAIT Sleep until a step would have something to do, or for SECONDS; 0 only looks.
            hasWork = self.call('wait', double(seconds)) == 0;
        end

        function finish(self)
            %FINISH Say that no more views will come, so that the run can converge.
            self.call('finish');
        end

        function setMetadata(self, name, text)
            %SETMETADATA Have every saved volume carry a text under a name; '' removes the name.
            self.call('set_metadata', char(name), char(text));
        end

        function saveImage(self, path)
            %SAVEIMAGE Write the image and every option that made it, as NeXus or TIFF.
            self.call('save', char(path));
        end

        function status = reconstructTo(self, path)
            %RECONSTRUCTTO In place of PREPARE: solve a scan of any size into a file.
            %   STATUS is as for STEP. Ctrl-C does not stop it.
            status = self.callForStatus('reconstruct_to', char(path));
            self.warn();
        end

        function saveCheckpoint(self, path)
            %SAVECHECKPOINT Write what the session needs to go on later from where it is.
            self.call('save_checkpoint', char(path));
        end

        function restoreCheckpoint(self, path)
            %RESTORECHECKPOINT Go on from a checkpoint of a session with the same geometry and data.
            self.call('restore_checkpoint', char(path));
        end
    end

    methods (Access = private)
        function status = callForStatus(self, varargin)
            names = {'running', 'converged', 'iterationLimit', 'cancelled', 'timeUp', 'waiting'};
            status = names{self.call(varargin{:}) + 1};
        end

        function goesOn = hear(self, progress, fraction)
            % An error may not pass through the library, so it waits outside.
            try
                goesOn = logical(progress(fraction));
            catch thrown
                self.Thrown = thrown;
                goesOn = false;
            end
        end

        function pushFrame(self, role, view, position, frame, name, exposure)
            if nargin < 7
                exposure = 0;
            elseif exposure == 0
                error('tomostep:argument', 'an exposure must be above 0');
            end
            frame = self.internal('samples', frame, self.Frame, name);
            self.call('push_frame', role, view, position, double(exposure), frame);
        end

        function volume = inRowOrder(self, volume)
            sides = self.shape();
            volume = reshape(self.internal('samples', volume, sides, 'image'), sides);
            volume = permute(single(volume), [2 1 3]);
        end
    end
end
