function options = parse(pairs)
%PARSE Rows of the option table for some name-value pairs, each with a field VALUE.
%   Names match whatever their case, dashes and underscores: PixelSize is pixel-size.
if mod(numel(pairs), 2) ~= 0
    error('tomostep:argument', 'options must come in pairs of a name and a value');
end
persistent table known
if isempty(table)
    table = tomostep.options();
    known = strrep({table.name}, '-', '');
end
options = struct('name', {}, 'scope', {}, 'isNumber', {}, 'value', {});
for k = 1:2:numel(pairs)
    if ~ischar(pairs{k}) && ~isa(pairs{k}, 'string')
        error('tomostep:argument', 'the name of an option must be text, not %s', class(pairs{k}));
    end
    row = table(strcmpi(regexprep(char(pairs{k}), '[-_]', ''), known));
    if isempty(row)
        error('tomostep:argument', 'there is no option named ''%s''', char(pairs{k}));
    end
    options(end + 1) = struct('name', row.name, 'scope', row.scope, 'isNumber', row.isNumber, ...
                              'value', pairs(k + 1)); %#ok<AGROW>
end
options = reshape(options, 1, []);
end
