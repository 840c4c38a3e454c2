function found = lastFinding()
%LASTFINDING The kind, message and mending options of the library's latest refusal.
part = @(which) tomostep.internal.gateway('library', which);
found = tomostep.internal.finding(part('last_kind'), part('last_message'), part('last_options'));
end
