#include "exceptions.h"
#include <exception>
#include <memory>
#include <new>

int pfx_catch(int (*call)(void *), void *arguments, void **caught, int code)
{
  try {
    return call(arguments);
  } catch (...) {
    /* That of another language cannot be kept, and becomes a plain error. */
    if (std::current_exception()) *caught = new (std::nothrow) std::exception_ptr(std::current_exception());
    return code;
  }
}

void pfx_rethrow(void **caught)
{
  if (!*caught) return;
  const std::unique_ptr<std::exception_ptr> exception(static_cast<std::exception_ptr *>(*caught));
  *caught = nullptr;
  std::rethrow_exception(*exception);
}
