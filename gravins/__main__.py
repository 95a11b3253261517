from gravins.cli import main

main()
