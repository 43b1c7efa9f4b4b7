cmake_minimum_required(VERSION 3.20)
project(own_teacher LANGUAGES CXX)

find_package(nkprobe REQUIRED)
add_executable(own_teacher main.cpp)
target_link_libraries(own_teacher PRIVATE nkprobe::learner nkprobe::probes)
