function build_tomostep(prefix)
%BUILD_TOMOSTEP Compile the package's MEX gateway, in MATLAB or Octave.
%   BUILD_TOMOSTEP(PREFIX) uses the library that is installed or unpacked at PREFIX. The default is
%   the installation that this folder is part of. The library is linked or copied in, so the folder
%   can then be moved anywhere.
here = fileparts(mfilename('fullpath'));
if nargin == 0
    prefix = fullfile(here, '..', '..', '..');
end
if ispc
    library = fullfile(prefix, 'lib', 'tomostep.lib');
    others = {};
else
    library = fullfile(prefix, 'lib', 'libtomostep.a');
    others = {'-lstdc++', '-lpthread', '-ldl', '-lm'};
end
if ~exist(library, 'file')
    error('tomostep:file', 'there is no %s; pass the prefix where tomostep is installed', library);
end
gateway = fullfile(here, '+tomostep', '+internal', 'gateway');
if ispc
    % Windows looks for a gateway's DLLs beside it.
    copyfile(fullfile(prefix, 'bin', 'tomostep.dll'), fileparts(gateway));
end
flags = [{['-I' fullfile(prefix, 'include')], fullfile(here, 'gateway.c'), library}, others];
if exist('OCTAVE_VERSION', 'builtin')
    mex(flags{:}, '-o', gateway);
else
    mex(flags{:}, '-output', gateway);
end
end
