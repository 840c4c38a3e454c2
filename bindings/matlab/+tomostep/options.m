function table = options()
%OPTIONS The library's option table, as a struct array.
table = tomostep.internal.gateway('library', 'options');
end
