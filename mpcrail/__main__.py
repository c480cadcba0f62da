from mpcrail.cli import main

main()
