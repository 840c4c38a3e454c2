function found = finding(kind, message, lines)
%FINDING A struct whose options are name-value pairs, from lines of a name, a tab and a value.
pairs = regexp(lines, '([^\t\n]*)\t([^\n]*)\n', 'tokens');
found = struct('kind', kind, 'message', message, 'options', {[cell(1, 0), pairs{:}]});
end
