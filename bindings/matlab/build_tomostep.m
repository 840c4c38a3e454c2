function build_tomostep(prefix)
%BUILD_TOMOSTEP Compile the package's MEX gateway, in MATLAB or Octave.
%   BUILD_TOMOSTEP(PREFIX) uses the library that is installed or unpacked at PREFIX. The default is
%   the installation that this folder is part of. The library is linked in, so the folder can then
%   be moved anywhere.
here = fileparts(mfilename('fullpath'));
if nargin == 0
    prefix = fullfile(here, '..', '..', '..');
end
archive = fullfile(prefix, 'lib', 'libtomostep.a');
if ~exist(archive, 'file')
    error('tomostep:file', 'there is no %s; pass the prefix where tomostep is installed', archive);
end
gateway = fullfile(here, '+tomostep', '+internal', 'gateway');
flags = {['-I' fullfile(prefix, 'include')], fullfile(here, 'gateway.c'), archive, ...
         '-lstdc++', '-lpthread', '-ldl', '-lm'};
if exist('OCTAVE_VERSION', 'builtin')
    mex(flags{:}, '-o', gateway);
else
    mex(flags{:}, '-output', gateway);
end
end
