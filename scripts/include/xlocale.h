/*
 * The headers of a server that was built against glibc before 2.26, as conda-forge's is, ask for
 * this file. Later versions have its contents in locale.h.
 */
#if __has_include_next(<xlocale.h>)
#include_next <xlocale.h>
#else
#include <locale.h>
#endif
