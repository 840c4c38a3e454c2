# cmake -S . -B build -DCMAKE_PREFIX_PATH=WHERE_TOMOSTEP_IS && cmake --build build

cmake_minimum_required(VERSION 3.16)
project(tomostep_examples C CXX)

find_package(tomostep 0.1 REQUIRED)
find_package(Threads REQUIRED)

add_executable(reconstruct reconstruct.c)
target_link_libraries(reconstruct tomostep::tomostep)

add_executable(reconstruct-static reconstruct.c)
target_link_libraries(reconstruct-static tomostep::static)

add_executable(scanner scanner.cpp)
target_link_libraries(scanner tomostep::tomostep Threads::Threads)
