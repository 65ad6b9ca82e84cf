# In your own project: add_subdirectory(this folder), and link with NAME_library.
cmake_minimum_required(VERSION 3.13)
project(NAME_project C)

file(GLOB sources CONFIGURE_DEPENDS NAME_*.c)
add_library(NAME_library STATIC ${sources})
target_include_directories(NAME_library PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_features(NAME_library PUBLIC c_std_99)
if(NOT MSVC)
  target_link_libraries(NAME_library PUBLIC m)
endif()

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  add_executable(NAME_example example/main.c)
  target_link_libraries(NAME_example PRIVATE NAME_library)
endif()
