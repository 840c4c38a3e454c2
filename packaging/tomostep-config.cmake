# Defines the target tomostep::tomostep (shared) and, other than on Windows, tomostep::static.

if(TARGET tomostep::tomostep)
  return()
endif()

# The real path, because /lib may be a link to /usr/lib.
get_filename_component(_tomostep_here "${CMAKE_CURRENT_LIST_DIR}" REALPATH)
get_filename_component(_tomostep_prefix "${_tomostep_here}/../../.." ABSOLUTE)

add_library(tomostep::tomostep SHARED IMPORTED)
set_target_properties(tomostep::tomostep PROPERTIES
  INTERFACE_INCLUDE_DIRECTORIES "${_tomostep_prefix}/include")

if(WIN32)
  set_target_properties(tomostep::tomostep PROPERTIES
    IMPORTED_LOCATION "${_tomostep_prefix}/bin/tomostep.dll"
    IMPORTED_IMPLIB "${_tomostep_prefix}/lib/tomostep.lib")
else()
  set_target_properties(tomostep::tomostep PROPERTIES
    IMPORTED_LOCATION "${_tomostep_prefix}/lib/libtomostep.so.@VERSION@"
    IMPORTED_SONAME "libtomostep.so.0")

  add_library(tomostep::static STATIC IMPORTED)
  string(REPLACE " " ";" _tomostep_system "@SYSTEM_LIBRARIES@")
  set_target_properties(tomostep::static PROPERTIES
    IMPORTED_LOCATION "${_tomostep_prefix}/lib/libtomostep.a"
    INTERFACE_INCLUDE_DIRECTORIES "${_tomostep_prefix}/include"
    INTERFACE_LINK_LIBRARIES "${_tomostep_system}")
endif()

unset(_tomostep_here)
unset(_tomostep_prefix)
unset(_tomostep_system)
