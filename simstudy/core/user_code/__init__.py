"""Looking at what users wrote: their modules, the names in their code, their objects and errors."""
