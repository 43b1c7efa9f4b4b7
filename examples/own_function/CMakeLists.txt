cmake_minimum_required(VERSION 3.20)
project(own_function LANGUAGES CXX)

find_package(nkprobe REQUIRED)
add_executable(own_function main.cpp)
target_link_libraries(own_function PRIVATE nkprobe::learner)
