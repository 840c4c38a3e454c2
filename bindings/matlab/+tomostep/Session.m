classdef Session < tomostep.internal.Handle
    %SESSION One reconstruction.
    %   SESSION(GEOMETRY, DATA, Name, Value). With empty data it is live, and takes pushed views.
    %   Images are (row, column, slice), so IMAGESC shows a slice the right way up.

    properties (Access = private, Transient)
        % While the data lives, the library has no need to copy the arrays that it was lent.
        Source
        Frame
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

        function prepare(self)
            %PREPARE Start the threads, take all the memory, read the data and make a first image.
            self.call('prepare');
            self.warn();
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

        function volume = image(self)
            %IMAGE The present image.
            volume = permute(self.call('image'), [2 1 3]);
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
            projections = single(tomostep.internal.samples(projections, expected, 'projections'));
            volume = permute(self.call('back_project', projections), [2 1 3]);
        end

        function pushViews(self, views, angles, frames)
            %PUSHVIEWS Copy in (channel, row, view) frames, each with an index and an angle.
            if ~all(views(:) >= 1 & views(:) == round(views(:)))
                error('tomostep:argument', 'views must be indices from 1');
            end
            frames = tomostep.internal.samples(frames, [self.Frame, numel(views)], 'frames');
            self.call('push_views', uint64(views) - 1, double(angles), frames);
        end

        function pushFlat(self, frame)
            %PUSHFLAT Copy in one (channel, row) frame taken with the beam on and no object.
            self.call('push_flat', tomostep.internal.samples(frame, self.Frame, 'flat'));
        end

        function pushDark(self, frame)
            %PUSHDARK Copy in one (channel, row) frame taken with the beam off.
            self.call('push_dark', tomostep.internal.samples(frame, self.Frame, 'dark'));
        end

        function finish(self)
            %FINISH Say that no more views will come, so that the run can converge.
            self.call('finish');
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

        function volume = inRowOrder(self, volume)
            sides = self.shape();
            volume = reshape(tomostep.internal.samples(volume, sides, 'image'), sides);
            volume = permute(single(volume), [2 1 3]);
        end
    end
end
