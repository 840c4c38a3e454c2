function text = version()
%VERSION The library's version, such as '0.2.0'.
text = sprintf('%d.%d.%d', tomostep.internal.gateway('library', 'version'));
end
