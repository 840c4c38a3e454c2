function array = samples(array, expected, name)
%SAMPLES An array in a class that the library reads, copied only if it is not so already.
%   The library checks only lengths, and would take a transposed array; so the size is checked here,
%   if one is expected. Sides of 1 may be left out.
if ~(isnumeric(array) || islogical(array)) || ~isreal(array)
    error('tomostep:argument', 'the %s must hold real numbers', name);
end
found = size(array);
longSides = @(sides) reshape(sides(sides ~= 1), 1, []);
if ~isempty(expected) && ~isequal(longSides(found), longSides(expected))
    error('tomostep:argument', 'the %s must be of size %s, not %s', ...
          name, mat2str(expected), mat2str(found));
end
array = full(array);
if islogical(array) || isa(array, 'int64') || isa(array, 'uint64')
    array = single(array);
end
end
