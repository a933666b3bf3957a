/* Carries a C++ exception around the Rust frames, which it must not unwind. */
#pragma once

#if defined(PFX_WITHOUT_CXX)
#define pfx_catch(call, arguments, caught, code) (call)(arguments)
#define pfx_rethrow(caught) (void)(caught)
#else
#if defined(__cplusplus)
extern "C" {
#endif

/* Returns what `call` does. If that throws, keeps the exception in `*caught`, and returns `code`. */
int pfx_catch(int (*call)(void *), void *arguments, void **caught, int code);

/* Throws what `*caught` holds, if anything, and empties it. */
void pfx_rethrow(void **caught);

#if defined(__cplusplus)
}
#endif
#endif
