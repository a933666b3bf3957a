cmake_minimum_required(VERSION 3.16)
project(laplace C)
option(WITH_FORTRAN "Build the Fortran example too" OFF)
if(WITH_FORTRAN)
  enable_language(Fortran)
endif()

find_package(pipeflex 0.1 REQUIRED)
add_compile_definitions(LINK_PIPEFLEX)

add_executable(laplace-c laplace.c)
target_link_libraries(laplace-c PRIVATE pipeflex::pipeflex)

if(WITH_FORTRAN)
  add_executable(laplace-fortran laplace.F90)
  target_compile_options(laplace-fortran PRIVATE $<$<Fortran_COMPILER_ID:GNU>:-ffree-line-length-none>)
  target_link_libraries(laplace-fortran PRIVATE pipeflex::pipeflex)
endif()
